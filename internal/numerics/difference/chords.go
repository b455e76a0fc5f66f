package difference

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

const (
	epsilon = 0x1p-52
	// dust is the share of a chord by which rounding in a projection may turn it.
	dust = 1e-9
	// slack is the share of a step by which the set may move a probe that still counts.
	slack = 1e-3
	// mostStored bounds the entries of stored chords. Further ones are projected anew.
	mostStored = 1 << 22
)

// Workspace takes differences in one set, on one goroutine at a time.
//
// The chord of variable j leads from x to the projection of x ± reach_j·e_j, on
// the side with more room. It is straight if no other variable moves, and else oblique.
type Workspace struct {
	project func(x []float64) // nil if there is no set
	x       []float64
	probes  int64

	reach    []float64 // signed, once the side is chosen
	straight []float64 // the move along a straight chord; else 0
	twoSided []bool    // the chord's mirror image is in the set too
	oblique  []int     // ascending
	stored   []float64 // the first oblique chords, one after another
	room     int       // for entries of stored

	probe, wanted, up, down []float64
	fit                     fit
	exact                   exactSpace
	samples                 sampleSpace
}

// NewWorkspace returns a workspace for n variables. A nil project leaves them free.
func NewWorkspace(n int, project func(x []float64)) *Workspace {
	w := &Workspace{project: project, room: mostStored, twoSided: make([]bool, n)}
	for _, v := range []*[]float64{&w.reach, &w.straight, &w.probe, &w.wanted, &w.up, &w.down} {
		*v = kernel.Aligned(n)
	}
	w.samples.rand = rand.New(&w.samples.source)
	return w
}

// aim finds the chords from x, given a positive w.reach.
func (w *Workspace) aim(x []float64) {
	w.x, w.oblique, w.stored = x, w.oblique[:0], w.stored[:0]
	clear(w.straight)
	if w.inBox() {
		for j, v := range x {
			up, down := w.up[j]-v, w.down[j]-v
			if w.straight[j] = up; -down > up*(1+slack) {
				w.straight[j] = down
			}
			w.twoSided[j] = math.Abs(up+down) <= slack*up
		}
	}
	for j := range x {
		if w.straight[j] == 0 {
			w.aimAlone(j)
		}
	}
}

// inBox reports whether the set acts on each variable alone within reach of x,
// as far as a few corners show. It leaves the opposite corners in up and down.
func (w *Workspace) inBox() bool {
	kernel.AxpyTo(w.up, w.x, 1, w.reach)
	kernel.AxpyTo(w.down, w.x, -1, w.reach)
	if w.project == nil {
		return true
	}
	w.project(w.up)
	w.project(w.down)
	const corners = 4
	for corner := range corners {
		for j, v := range w.x {
			w.probe[j], w.wanted[j] = v+w.reach[j], w.up[j]
			// Corners come in opposite pairs. The first alternates, and the second has no period.
			if side := [...]uint32{uint32(j), uint32(j) * 0x9e3779b9 >> 31}[corner/2]; side&1 == uint32(corner&1) {
				w.probe[j], w.wanted[j] = v-w.reach[j], w.down[j]
			}
		}
		if w.project(w.probe); !kernel.Equal(w.probe, w.wanted) {
			return false
		}
	}
	return true
}

// aimAlone finds one chord by projections of its own.
func (w *Workspace) aimAlone(j int) {
	chord, other := w.chord(w.up, j, w.reach[j]), w.chord(w.down, j, -w.reach[j])
	if -other[j] > chord[j]*(1+slack) {
		chord, other, w.reach[j] = other, chord, -w.reach[j]
	}
	own, squares := chord[j], kernel.Dot(chord, chord)
	if math.Abs(own) <= 16*epsilon*(math.Abs(w.x[j])+math.Abs(w.reach[j])) {
		return // the set fixes this variable
	}
	kernel.Axpy(other, 1, chord)
	w.twoSided[j] = kernel.Dot(other, other) <= slack*slack*squares
	if chord[j] = 0; kernel.Dot(chord, chord) <= dust*dust*squares {
		w.straight[j] = own
		return
	}
	chord[j] = own
	if w.oblique = append(w.oblique, j); len(w.oblique)*len(chord) <= w.room {
		w.stored = append(w.stored, chord...)
	}
}

// chord sets dst to the move from x to the projection of x + step·e_j.
func (w *Workspace) chord(dst []float64, j int, step float64) []float64 {
	w.shift(dst, j, step)
	kernel.Axpy(dst, -1, w.x)
	return dst
}

// shift sets dst to the projection of x + step·e_j.
func (w *Workspace) shift(dst []float64, j int, step float64) {
	copy(dst, w.x)
	if dst[j] += step; w.project != nil {
		w.project(dst)
	}
}

// obliqueChord returns the chord of variable w.oblique[k], until the next call.
func (w *Workspace) obliqueChord(k int) []float64 {
	if n := len(w.x); (k+1)*n <= len(w.stored) {
		return w.stored[k*n : (k+1)*n]
	}
	return w.chord(w.up, w.oblique[k], w.reach[w.oblique[k]])
}

// moves reports whether variable j has a chord.
func (w *Workspace) moves(j int) bool {
	_, oblique := slices.BinarySearch(w.oblique, j)
	return oblique || w.straight[j] != 0
}

// place sets probe to x plus t times the chord of j, and reports whether the set allows that.
func (w *Workspace) place(j int, t float64) bool {
	if k, oblique := slices.BinarySearch(w.oblique, j); oblique {
		kernel.AxpyTo(w.probe, w.x, t, w.obliqueChord(k))
	} else {
		copy(w.probe, w.x)
		w.probe[j] += t * w.straight[j]
	}
	return w.confine()
}

// confine projects probe, and reports whether it stayed about where it was.
func (w *Workspace) confine() bool {
	if w.project == nil {
		return true
	}
	copy(w.wanted, w.probe)
	w.project(w.probe)
	return kernel.SquaredDistance(w.probe, w.wanted) <= slack*slack*kernel.SquaredDistance(w.wanted, w.x)
}

// fit holds the vectors of [Workspace.resolve].
type fit struct{ residual, image, descent, direction []float64 }

// resolve turns g from the rises along each chord into a gradient. Where chords
// are oblique, that is the shortest vector that fits them, by conjugate
// gradients on the least squares, to the given relative accuracy. So it has no
// part across a flat set, where no value could tell of one.
func (w *Workspace) resolve(g []float64, accuracy float64) {
	f := &w.fit
	f.residual, f.image = kernel.Resize(f.residual, len(w.oblique)), kernel.Resize(f.image, len(w.oblique))
	for k, j := range w.oblique {
		f.residual[k] = g[j]
	}
	for j, move := range w.straight {
		if move == 0 {
			g[j] = 0
		} else {
			g[j] /= move
		}
	}
	if len(w.oblique) == 0 {
		return
	}
	// Row k of the system is a chord over its reach.
	for k, j := range w.oblique {
		f.residual[k] = (f.residual[k] - kernel.Dot(w.obliqueChord(k), g)) / w.reach[j]
	}
	f.descent, f.direction = kernel.Resize(f.descent, len(g)), kernel.Resize(f.direction, len(g))
	squares := w.descend()
	copy(f.direction, f.descent)
	enough := accuracy * accuracy * max(squares, kernel.Dot(f.residual, f.residual))
	if !finite(squares) {
		g[w.oblique[0]] = math.NaN()
	}
	for round := 0; round <= 2*len(w.oblique) && squares > enough; round++ {
		for k, j := range w.oblique {
			f.image[k] = kernel.Dot(w.obliqueChord(k), f.direction) / w.reach[j]
		}
		step := squares / kernel.Dot(f.image, f.image)
		kernel.Axpy(g, step, f.direction)
		kernel.Axpy(f.residual, -step, f.image)
		before := squares
		squares = w.descend()
		kernel.AxpyTo(f.direction, f.descent, squares/before, f.direction)
	}
}

// descend sets the fit's steepest descent among the variables without a straight
// chord, and returns its square.
func (w *Workspace) descend() float64 {
	f := &w.fit
	clear(f.descent)
	for k, j := range w.oblique {
		kernel.Axpy(f.descent, f.residual[k]/w.reach[j], w.obliqueChord(k))
	}
	for j, move := range w.straight {
		if move != 0 {
			f.descent[j] = 0
		}
	}
	return kernel.Dot(f.descent, f.descent)
}
