package plain

import (
	"math/rand/v2"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/difference"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// Lacks lists the derivatives that come from differences of values.
type Lacks struct {
	Gradient, Jacobian            bool // of exact functions
	SampleGradient, SampleProduct bool // of samples, or terms
}

// Lacks returns the derivatives that the problem's functions leave out.
func (p *Problem) Lacks() Lacks {
	f, v := &p.f, &p.f.Vector
	unfused := f.SampleLagrangian == nil
	return Lacks{
		Gradient:       unfused && f.Value != nil && f.Gradient == nil,
		Jacobian:       v.Values != nil && v.Product == nil && p.jacobian == nil,
		SampleGradient: unfused && (f.SampleValue != nil || f.TermValue != nil) && f.SampleGradient == nil && f.TermGradient == nil,
		SampleProduct:  unfused && v.SampleValues != nil && v.SampleProduct == nil,
	}
}

// Following returns a copy of the problem whose differences follow one run's scheme.
func (p *Problem) Following(scheme *difference.Scheme) *Problem {
	follower := *p
	follower.scheme = scheme
	return &follower
}

func (p *Problem) countProbes(count int) {
	if p.scheme != nil {
		p.scheme.Probes.Add(int64(count))
	}
}

// exactScheme returns the run's scheme, or outside a run a new one.
func (p *Problem) exactScheme() *difference.Scheme {
	if p.scheme == nil {
		return new(difference.Scheme)
	}
	return p.scheme
}

func (p *Problem) differenceExact(jacobian, x []float64, f func(dst, x []float64)) {
	space := p.workspaces.Get().(*difference.Workspace)
	space.Exact(jacobian, x, p.exactScheme(), f)
	p.workspaces.Put(space)
}

func (p *Problem) differenceObjective(grad, x []float64, f func(x []float64) float64) {
	p.differenceExact(grad, x, func(dst, x []float64) { dst[0] = f(x) })
	if !slices.ContainsFunc(grad, nonZero) {
		space := p.workspaces.Get().(*difference.Workspace)
		space.Plateau(grad, x, p.exactScheme(), f)
		p.workspaces.Put(space)
	}
}

func nonZero(v float64) bool { return v != 0 }

func (p *Problem) sampleValue(x []float64, rng *rand.Rand) float64 {
	if p.f.TermValue != nil {
		return p.f.TermValue(x, rng.IntN(p.f.Terms))
	}
	return p.f.SampleValue(x, rng)
}

// differenceSamples sets grad, which is zero, to an estimate of ∇(weight·f + w·c),
// where w is for the vector's rows alone.
func (p *Problem) differenceSamples(grad, x []float64, weight float64, w []float64, batch oracle.Batch) {
	pulls := slices.ContainsFunc(w, nonZero)
	if weight == 0 && !pulls {
		return
	}
	if p.scheme == nil { // outside a run, no widths are kept
		p = p.Following(new(difference.Scheme))
		p.Survey(x, 0, batch.Rand)
	}
	if weight != 0 && pulls && p.scheme.Thins() { // samples may be alike in one part, though not in the sum
		pull := p.borrow(p.n)
		p.differenceSamples(grad, x, weight, nil, batch)
		p.differenceSamples(*pull, x, 0, w, batch)
		kernel.Axpy(grad, 1, *pull)
		p.scratch.Put(pull)
		return
	}
	values, space, calls := p.borrow(len(w)), p.workspaces.Get().(*difference.Workspace), 0
	space.Sampled(grad, x, p.scheme, batch.Size, batch.Rand, func(x []float64, rng *rand.Rand) (sum float64) {
		if weight == 0 || !pulls {
			return p.weighted(*values, x, weight, w, rng)
		}
		calls++
		seed := rng.Uint64()
		sum = p.weighted(nil, x, weight, nil, rng)
		return sum + p.weighted(*values, x, 0, w, space.Branch(seed))
	})
	p.countProbes(calls)
	p.workspaces.Put(space)
	p.scratch.Put(values)
}

// weighted returns a sample of weight·f or, if weight is 0, of w·c.
func (p *Problem) weighted(values, x []float64, weight float64, w []float64, rng *rand.Rand) float64 {
	if weight != 0 {
		return weight * p.sampleValue(x, rng)
	}
	clear(values)
	p.f.Vector.SampleValues(values, x, rng)
	return kernel.Dot(w, values)
}

// Survey sizes the steps of the scheme to the samples near x, in about budget calls.
func (p *Problem) Survey(x []float64, budget int64, rng *rand.Rand) {
	lacks, rows := p.Lacks(), 0
	if lacks.SampleProduct {
		rows = p.vectorRows
	}
	space, calls := p.workspaces.Get().(*difference.Workspace), 0
	space.Survey(x, p.scheme, 1+rows, budget, rng, func(dst, x []float64, rng *rand.Rand) {
		seed := rng.Uint64()
		if lacks.SampleGradient {
			dst[0] = p.sampleValue(x, rng)
		}
		if lacks.SampleProduct {
			p.f.Vector.SampleValues(dst[1:], x, space.Branch(seed))
		}
		if lacks.SampleGradient && lacks.SampleProduct {
			calls++
		}
	})
	p.countProbes(calls)
	p.workspaces.Put(space)
}
