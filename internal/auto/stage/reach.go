package stage

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm/internal/auto/step"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/domain"
)

// ReachParams are the constants of a [Reach].
type ReachParams struct {
	// The first reach is First times |x_j|, or FromZero. It is far too short, which is safe: it soon grows.
	First, FromZero float64
	// Probes lengthen it, to at most Longest times |x_j| and the width of its bounds.
	// They stop where the gradient has changed by Much of itself.
	Longest, Much float64
	// A random start of at least RandomVariables shows one unit for all: its root mean
	// square. The first step is RandomStep of that, and the reach at most RandomReach of it.
	RandomVariables         int
	RandomStep, RandomReach float64
	// Rate is that of the gradient's running mean. v is a plain mean over the stage and Memory
	// batches before it, so that the step shrinks with a gradient that vanishes, as a softmax's does.
	// In an opening stage, it has the rate OpeningSquareRate.
	Rate, Memory, OpeningSquareRate float64
	// Within a stage, a reach stays above Follow times the distance moved.
	Follow float64
	// After it, it becomes Multiple times that distance, from 1/Shrink to Change times what it was.
	Multiple, Shrink, Change float64
	// A stake under Least of the mean is lifted to that, by at most Lift: else a weak variable would never start.
	Least, Lift float64
	// After a random start, no stake is lifted and the multiple is RandomMultiple. A network has
	// dead weights and flat directions, along which noise alone would keep the reaches long.
	RandomMultiple float64
	// The run is still finding its units while the reaches grow by Finding.
	Finding float64
}

// DefaultReach holds the constants in use.
var DefaultReach = ReachParams{
	First: 1e-3, FromZero: 1e-6, Longest: 0.5, Much: 0.7, RandomVariables: 64, RandomStep: 0.15, RandomReach: 6, Rate: 0.1, Memory: 50, OpeningSquareRate: 0.001,
	Follow: 1.0 / 3, Multiple: 2, Shrink: 2, Change: 2, Least: 0.3, Lift: 30, RandomMultiple: 1, Finding: 1.7,
}

// Reach takes step (5) with the size η_j = φ·r_j/√(T·v_j), in a stage of T
// iterations. v_j is the mean square of the gradient, less what X and h take up,
// and r_j is how far variable j is expected to move. Its stake r_j·√v_j is in
// the objective's units, whatever its own are.
type Reach struct {
	ReachParams
	X        []float64
	Gradient []float64 // a batch's, for the caller to fill
	Reach    []float64
	Origin   []float64 // x at the start of the stage
	Bounds   *step.Bounds
	first    []float64 // Reach at the start of the stage
	// Stake is the sum of the stakes at the last stage's end, over √T: about what f could still gain within reach.
	Stake float64
	// Workers may share the step of an unbounded problem.
	Workers int

	domain            *domain.Domain
	momentum, squares []float64
	age               float64   // batches in those means
	normal, steps     []float64 // what X and h took up in the last step, and its sizes; nil if the domain is whole
	opened            bool
	kernel            kernel.Reach
}

// NewReach returns the metric at x, which it keeps.
func NewReach(d *domain.Domain, x []float64, p ReachParams) *Reach {
	vector := func() []float64 { return kernel.Aligned(len(x)) }
	r := &Reach{ReachParams: p, domain: d, Bounds: step.NewBounds(d), X: x, Gradient: vector(), Reach: vector(), Origin: slices.Clone(x), momentum: vector(), squares: vector()}
	if !d.Whole {
		r.normal, r.steps = vector(), vector()
	}
	for j, value := range x {
		if r.Reach[j] = p.First * math.Abs(value); value == 0 {
			r.Reach[j] = p.FromZero * min(1, d.Upper[j]-d.Lower[j])
		}
	}
	r.pool()
	r.first = slices.Clone(r.Reach)
	return r
}

// pool gives variables that must share a step size one reach.
func (r *Reach) pool() { r.domain.Pool(r.Reach) }

// Random reports whether x looks drawn at random, in one unit, as a network's first weights are.
func (p *ReachParams) Random(x []float64) bool {
	const sign, typical = 0.25, 0.1 // the least share of each sign, and of the root mean square in most entries
	n, size := float64(len(x)), typical*rootMeanSquare(x)
	count := func(test func(v float64) bool) float64 { return float64(floats.Count(test, x)) }
	return len(x) >= p.RandomVariables && size > 0 &&
		count(func(v float64) bool { return v > size }) >= sign*n && count(func(v float64) bool { return v < -size }) >= sign*n
}

func rootMeanSquare(x []float64) float64 { return math.Sqrt(kernel.Dot(x, x) / float64(len(x))) }

// Open gives all variables the reach of an opening stage of that length.
func (r *Reach) Open(length int) {
	reach := rootMeanSquare(r.X) * min(r.RandomReach, r.RandomStep*math.Sqrt(float64(length)))
	for j := range r.Reach {
		r.Reach[j], r.first[j] = reach, reach
	}
	r.opened = true
}

// Explore lengthens the first reaches. A variable at 0 gets the stake of the
// others, and then all grow together until a move within reach changes the problem.
func (r *Reach) Explore(s *Source, size int) error {
	const stride, strides = 4, 40
	slopes, err := s.Slopes(r.X, nil, size)
	if err != nil {
		return err
	}
	r.domain.Pool(slopes)
	var stake, count, weakest float64
	for j, slope := range slopes {
		if r.X[j] != 0 && slope > 0 {
			stake, count = stake+r.Reach[j]*slope, count+1
		} else if slope > 0 && (weakest == 0 || slope < weakest) {
			weakest = slope
		}
	}
	if stake /= count; count == 0 {
		stake = r.FromZero * r.FromZero * weakest
	}
	most := make([]float64, len(slopes))
	for j, x := range r.X {
		if most[j] = r.Longest * (r.domain.Upper[j] - r.domain.Lower[j]); x != 0 {
			most[j] = min(most[j], r.Longest*math.Abs(x))
		} else if slopes[j] > 0 {
			r.Reach[j] = min(stake/slopes[j], most[j])
		} else {
			most[j] = r.Reach[j]
		}
	}
	changes, err := s.Prober(r.X, slopes, size, r.Much)
	lengths := slices.Clone(r.Reach)
	for range strides {
		for j, length := range lengths {
			lengths[j] = max(length, min(stride*length, most[j]))
		}
		var changed bool
		if err == nil {
			changed, err = changes(lengths)
		}
		if changed || err != nil || slices.Equal(lengths, r.Reach) {
			r.pool()
			copy(r.first, r.Reach)
			return err
		}
		copy(r.Reach, lengths)
	}
	copy(r.Reach, r.first) // nothing has any scale
	return nil
}

// Step moves X along Gradient, and returns the square of the estimated residual.
// If that is not finite, [Reach.Return] must come next.
func (r *Reach) Step(p *Plan) float64 {
	const followPeriod = 4
	r.age++
	k := &r.kernel
	*k = kernel.Reach{
		X: r.X, Momentum: r.momentum, Squares: r.squares, Gradient: r.Gradient, Reach: r.Reach, Workers: r.Workers,
		Rate: max(r.Rate, 1/r.age), SquareRate: 1 / min(r.age, r.Memory+float64(p.Done)), Step: p.Fall() / math.Sqrt(float64(p.Pace())),
	}
	if p.Opening {
		k.Reach, k.SquareRate, k.Step = nil, max(r.OpeningSquareRate, 1/r.age), k.Step*r.Reach[0]
	} else if p.Done%followPeriod == 0 {
		for j, x := range r.X {
			r.Reach[j] = max(r.Reach[j], r.Follow*math.Abs(x-r.Origin[j]))
		}
		r.pool()
	}
	if r.domain.Whole {
		return kernel.ReachStep(k)
	}
	return r.proximalStep(k)
}

func (r *Reach) proximalStep(k *kernel.Reach) (squares float64) {
	if squares = kernel.Dot(r.Gradient, r.Gradient); !(squares < math.Inf(1)) {
		return squares
	}
	for j, g := range r.Gradient {
		r.momentum[j] += k.Rate * (g - r.momentum[j])
		r.squares[j] += k.SquareRate * ((g-r.normal[j])*(g-r.normal[j]) - r.squares[j])
	}
	r.stepSizes(r.steps, k.Reach, k.Step)
	target := r.normal
	for j, size := range r.steps {
		target[j] = r.X[j] - size*r.momentum[j]
	}
	r.Bounds.Follow(r.X)
	r.domain.StepEach(target, r.steps, r.Bounds.Lower, r.Bounds.Upper, 1)
	squares = 0
	for j, size := range r.steps {
		residual := (r.X[j] - target[j]) / size
		r.X[j], r.normal[j] = target[j], r.momentum[j]-residual
		squares += residual * residual
	}
	return squares
}

// stepSizes sets dst to multiple·reach/√v, as far as the domain allows. A nil reach is all 1.
func (r *Reach) stepSizes(dst, reach []float64, multiple float64) {
	const (
		taken   = 1e-12 // the share of a squared force that counts even if X takes it all up
		longest = 1e100 // a gradient that is always 0 needs no step size, but a prox does
	)
	r.domain.Pool(r.squares)
	for j, v := range r.squares {
		if dst[j] = multiple / math.Sqrt(v+taken*r.momentum[j]*r.momentum[j]+kernel.ReachTiny); reach != nil {
			dst[j] *= reach[j]
		}
		dst[j] = max(1/longest, min(dst[j], longest))
	}
	r.domain.Pool(dst)
	r.domain.Round(dst)
}

// Compliance returns how far each variable would move in a whole stage of that length, for a unit of steady force.
func (r *Reach) Compliance(length int) []float64 {
	compliance := make([]float64, len(r.X))
	r.stepSizes(compliance, r.Reach, math.Sqrt(float64(length)))
	return compliance
}

// StepSize returns the next step's size in the first variable.
func (r *Reach) StepSize(p *Plan) float64 {
	return p.Fall() * r.Reach[0] / math.Sqrt(float64(p.Pace())*r.squares[0]+kernel.ReachTiny)
}

// Travelling reports whether the stage has taken x beyond the reach that it started with.
func (r *Reach) Travelling() bool {
	var beyond float64
	for j, x := range r.X {
		beyond += (math.Abs(x-r.Origin[j]) - r.first[j]) * math.Sqrt(r.squares[j])
	}
	return beyond > 0
}

// Squares returns v.
func (r *Reach) Squares() []float64 { return r.squares }

// Noise returns the mean square of a batch's gradient.
func (r *Reach) Noise() float64 { return floats.Sum(r.squares) }

// Return moves X back to a point that was sound, and multiplies the reaches by factor.
func (r *Reach) Return(x []float64, factor float64) {
	copy(r.X, x)
	kernel.ScaleTo(r.Reach, factor, r.Reach)
	if clear(r.momentum); !(r.Noise() < math.Inf(1)) {
		clear(r.squares)
		r.age = 0
	}
	clear(r.normal)
}

// Renew ends a stage of that length at x. It returns the factor by which the reaches have grown, weighted by their stakes.
func (r *Reach) Renew(x []float64, length int) (growth float64) {
	moved := r.Gradient
	for j, to := range x {
		moved[j] = (to - r.Origin[j]) * (to - r.Origin[j])
	}
	r.domain.Pool(moved)
	multiple := r.Multiple
	if r.opened {
		multiple = r.RandomMultiple
	}
	var total, before, count float64
	for j, old := range r.Reach {
		r.Reach[j] = max(old/r.Shrink, min(multiple*math.Sqrt(moved[j]), old*r.Change))
		if stake := r.Reach[j] * math.Sqrt(r.squares[j]); moved[j] > 0 {
			total, before, count = total+stake, before+r.first[j]*math.Sqrt(r.squares[j]), count+1
		}
	}
	for j, reach := range r.Reach {
		if stake := reach * math.Sqrt(r.squares[j]); !r.opened && stake > 0 && stake < r.Least*total/count {
			r.Reach[j] = min(reach*min(r.Least*total/count/stake, r.Lift), max(reach, r.domain.Upper[j]-r.domain.Lower[j]))
		}
	}
	r.pool()
	copy(r.X, x)
	copy(r.Origin, x)
	copy(r.first, r.Reach)
	r.Stake = total / math.Sqrt(float64(length))
	return total / before
}

// Archive lists the state to store, but for X.
func (r *Reach) Archive(a *archive.Archive) {
	a.Section("reach", 1, func() {
		a.Floats("reach", r.Reach)
		a.Floats("first", r.first)
		a.Floats("origin", r.Origin)
		a.Floats("momentum", r.momentum)
		a.Floats("squares", r.squares)
		a.Floats("normal", r.normal)
		a.Several("figures", &r.Stake, &r.age)
		a.Bool("opened", &r.opened)
	})
	r.Bounds.Archive(a, r.X)
}
