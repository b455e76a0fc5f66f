package oracle

import "math/rand/v2"

// Batch has the fields of the public type of that name.
type Batch struct {
	ID   uint64
	Size int
	Rand *rand.Rand
}

// Draw identifies a batch: the same Draw always gives the same samples.
type Draw struct {
	ID   uint64
	Size int
}

const (
	extraBit = 1 << 63 // marks a batch that is not an iteration's
	partBit  = 1 << 62 // marks a batch derived from another
)

// A batch's branches below mostParts are its parts. These follow.
const (
	valuesBranch = mostParts + iota
	productBranch
	surveyBranch
)

// derive returns a batch that is independent of d and of its other branches.
func (d Draw) derive(branch, size int) Draw {
	return Draw{ID: extraBit | partBit | Mix(Mix(d.ID)+uint64(branch)), Size: size}
}

// Fresh returns a batch that the run has not seen.
func (o *Oracle) Fresh(size int) Draw {
	o.Draws++
	return Draw{ID: extraBit | o.Draws, Size: size}
}

// Mix is the SplitMix64 output function, which spreads nearby words apart.
func Mix(z uint64) uint64 {
	z += 0x9e3779b97f4a7c15
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}

// stream is a source that seeds itself on first use. A callback that draws
// nothing thus costs nothing, and is seen not to draw.
type stream struct {
	pcg      rand.PCG
	rand     *rand.Rand
	seed, id uint64
	used     bool
}

func newStream(seed uint64) *stream {
	s := &stream{seed: Mix(seed)}
	s.rand = rand.New(s)
	return s
}

func (s *stream) batch(draw Draw) Batch {
	s.id, s.used = draw.ID, false
	return Batch{ID: draw.ID, Size: draw.Size, Rand: s.rand}
}

// Uint64 implements [rand.Source].
func (s *stream) Uint64() uint64 {
	if !s.used {
		s.used = true
		high := Mix(s.seed ^ Mix(s.id))
		s.pcg.Seed(high, Mix(high+s.seed))
	}
	return s.pcg.Uint64()
}
