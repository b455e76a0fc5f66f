package auto

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// geometry is what probing Prox and Project has shown. Only on a box, and
// without h, can step (5) be solved in a metric other than the Euclidean one.
type geometry struct {
	regularized  bool      // h is not zero
	lower, upper []float64 // nil unless the set is a box and h is zero
	whole        bool      // the box has no finite bound
}

func (g *geometry) isBox() bool { return g.lower != nil }

// errNotABox reports that Project has contradicted the probes.
var errNotABox = errors.New("the set is not a box")

// random returns a stream for the solver's own use, a function of the run's state.
func (m *Method) random() *rand.Rand {
	return rand.New(rand.NewPCG(oracle.Mix(m.config.Seed), oracle.Mix(m.oracle.Fresh(1).ID)))
}

// exploreSet projects ever farther corners around x, and stops at the first
// that a box cannot explain, so other sets never see an extreme point.
func (m *Method) exploreSet() geometry {
	x, probe, image := m.here.x, m.step, m.change
	random := m.random()
	lower, upper := make([]float64, len(x)), make([]float64, len(x))
	// scatter sets probe to a point within reach of x, in a random direction.
	scatter := func(reach float64, corner bool) {
		for j, centre := range x {
			offset := 2*random.Float64() - 1
			if corner {
				offset = math.Copysign(1, offset)
			}
			probe[j] = centre + reach*offset*(1+math.Abs(centre))
		}
		copy(image, probe)
	}
	for _, reach := range []float64{1e-3, 1, 1e3} {
		scatter(reach, false)
		if m.oracle.Prox(image, 1); !kernel.Equal(image, probe) {
			return geometry{regularized: true}
		}
	}
	tries := 1 + min(7, 10_000/len(x))
	for _, reach := range []float64{1, 1e3, 1e9, 1e25} {
		for j, centre := range x {
			lower[j], upper[j] = centre-reach*(1+math.Abs(centre)), centre+reach*(1+math.Abs(centre))
		}
		copy(m.fresh, lower)
		copy(m.stale, upper)
		m.oracle.Project(lower)
		m.oracle.Project(upper)
		for try := range tries {
			scatter(reach, try%2 == 0)
			m.oracle.Project(image)
			if kernel.Clip(probe, lower, upper); !kernel.Equal(image, probe) {
				return geometry{}
			}
		}
	}
	whole := kernel.Equal(lower, m.fresh) && kernel.Equal(upper, m.stale)
	for j := range x {
		if lower[j] == m.fresh[j] {
			lower[j] = math.Inf(-1)
		}
		if upper[j] == m.stale[j] {
			upper[j] = math.Inf(1)
		}
	}
	return geometry{lower: lower, upper: upper, whole: whole}
}

// enter moves x, a mixture of points of the set, exactly into the set.
func (m *Method) enter(x []float64) error {
	if !m.set.isBox() {
		m.oracle.Project(x)
		return oracle.CheckFinite("the result of Project", x)
	}
	if !m.set.whole {
		kernel.Clip(x, m.set.lower, m.set.upper)
	}
	copy(m.change, x)
	return m.confirmInside(x, m.change)
}

// confirmInside lets Project have the last word on x, a copy of a point of the supposed box.
func (m *Method) confirmInside(x, original []float64) error {
	if m.oracle.Project(x); !kernel.Equal(x, original) {
		return errNotABox
	}
	return nil
}

// abandonBox goes on with nothing assumed about Prox and Project.
func (m *Method) abandonBox() error {
	m.set = geometry{regularized: true}
	m.metric.setScale(nil)
	return m.restart(nil)
}

// setScale adopts scale, which may be nil, as the variables' units.
func (b *metric) setScale(scale []float64) {
	if b.scale = scale; len(b.inverse) != len(scale) {
		b.inverse = slices.Clone(scale)
	}
	for j, unit := range scale {
		b.inverse[j] = 1 / unit
	}
}

func (b *metric) units() kernel.Units { return kernel.Units{Scale: b.scale, Inverse: b.inverse} }

// squaredLength returns |d|² for a move, in the variables' units.
func (m *Method) squaredLength(move []float64) float64 {
	return kernel.ScaledSquares(move, m.metric.inverse)
}

// squaredStrength returns |g|² for a gradient: the norm dual to squaredLength.
func (m *Method) squaredStrength(gradient []float64) float64 {
	return kernel.ScaledSquares(gradient, m.metric.scale)
}

func (m *Method) meanSquaredUnit() float64 {
	if scale := m.metric.scale; scale != nil {
		return kernel.Dot(scale, scale) / float64(len(scale))
	}
	return 1
}

func (m *Method) measureStrength() {
	m.metric.strength = math.Sqrt(m.squaredStrength(m.sampling.gradient.value))
}

// measureSize sets the length over which the problem is taken to vary.
func (m *Method) measureSize() {
	m.metric.extent = math.Sqrt(m.squaredLength(m.here.x))
	m.metric.size = max(m.metric.extent, math.Sqrt(float64(min(m.oracle.N, 100))))
}

// scatter sets the trial point to a random one in the set, at about the given
// distance, and m.step to the move.
func (m *Method) scatter(distance float64) error {
	// Each entry takes 8 random bits for a sign and a size in [1, 2): none is small, and few cancel.
	const one, perWord = 0x3ff << 52, 8
	random := m.random()
	for part := range slices.Chunk(m.step, perWord) {
		bits := random.Uint64()
		for j := range part {
			part[j] = math.Float64frombits(one | bits<<63 | (bits&0xfe)<<44)
			bits >>= 64 / perWord
		}
	}
	if m.metric.scale != nil {
		kernel.MulTo(m.step, m.step, m.metric.scale)
	}
	for j := 0; m.set.isBox() && !m.set.whole && j < len(m.step); j++ {
		switch m.here.x[j] { // a variable on a bound moves inwards
		case m.set.lower[j]:
			m.step[j] = math.Abs(m.step[j])
		case m.set.upper[j]:
			m.step[j] = -math.Abs(m.step[j])
		}
	}
	kernel.AxpyTo(m.trial.x, m.here.x, distance/math.Sqrt(m.squaredLength(m.step)), m.step)
	err := m.enter(m.trial.x)
	kernel.AxpyTo(m.step, m.trial.x, -1, m.here.x)
	if errors.Is(err, errNotABox) {
		return nil // the point is in the set all the same, and a step will find this out
	}
	return err
}
