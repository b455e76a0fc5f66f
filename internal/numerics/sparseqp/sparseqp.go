// Package sparseqp solves step (5) for a sparse metric B and Jacobian J, with the penalty inside it:
//
//	minimise over d:  vᵀd + dᵀ(B + δ/u²)d/2 + Ψ(c + Jd, λ),  lower ≤ d ≤ upper.
//
// With the weights w = ∂Ψ/∂c as further unknowns, y = (d, w), the conditions for a minimum concern
//
//	F(y) = (v + (B + δ/u²)d + Jᵀw,  c + Jd - (w - λ)/β).
//
// Each entry of F is zero, or its unknown is on a bound: d_j on one of its own, or an
// inequality's w_i on 0. F's matrix is quasi-definite whatever the rank of J, and
// holding an unknown on a bound, or a barrier on it, changes only its diagonal.
// So one analysis serves every factorisation.
package sparseqp

import (
	"errors"
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/ldl"
	"github.com/mlalm-go/mlalm/internal/numerics/pattern"
)

// Shape is what all of a solver's problems share.
type Shape struct {
	Hessian  *pattern.Pattern // the lower triangle of B
	Jacobian *pattern.Pattern
	// Rows from Equalities up to Constraints are inequalities, and all others equalities.
	Equalities, Constraints int
}

// Problem is one subproblem's numbers.
type Problem struct {
	Hessian, Jacobian []float64
	Gradient          []float64 // v
	Values            []float64 // c
	Multipliers       []float64 // λ
	// Compliances holds 1/β. A tiny one holds an equation exactly. An equality with
	// c = λ = 0 adds β·aaᵀ to B, for its row a, and its β may be negative.
	Compliances  []float64
	Lower, Upper []float64 // bounds on d, which hold 0
	// Units holds u and then a typical size of each weight. Energy is a typical
	// product of an unknown's unit and its entry of F.
	Units  []float64
	Energy float64
	// Damping is δ, which must be positive. Solve raises it, to FirstRaise at
	// least, as far as it takes to make the problem convex around its answer.
	Damping, FirstRaise float64
}

// Solver holds the analysis of a shape, and room to work.
type Solver struct {
	Factorisations int // so far

	shape     Shape
	problem   *Problem
	n         int
	factor    *ldl.Factor
	interrupt func() error

	entries  []float64 // of F's matrix, off the diagonal
	own      []float64 // its diagonal, without δ
	added    []float64 // what holding or a barrier adds to that, in size
	factored []float64 // the diagonal of the present factor
	current  bool      // there is such a factor, for these entries

	// For each unknown.
	y, lower, upper            []float64
	force                      []float64 // F(y), negated for a weight, so that it points away from the answer
	direction, saved, interior []float64
	held                       []bool

	pairs []pair
	boost float64 // how much larger than the typical ones the path takes the multipliers to be
}

const (
	// raiseFactor is how fast δ grows while the inertia is wrong.
	raiseFactor = 4
	// These backward errors need no refinement: in an answer, and on the way to one.
	accuracy, roughAccuracy = 1e-14, 1e-10
	// guessRounds bounds the faces that are tried from a guess; the central path costs about twice as many.
	guessRounds = 8
)

// ErrOverflow reports that no damping gave a finite answer.
var ErrOverflow = errors.New("the step's linear system is not finite")

// New analyses a shape. Its error is that of [ldl.Analyse].
func New(shape Shape, limits ldl.Limits) (*Solver, error) {
	n := shape.Hessian.Rows()
	size := n + shape.Jacobian.Rows()
	system := pattern.New(size)
	for j := range n {
		row := shape.Hessian.Row(j)
		if _, found := shape.Hessian.Find(j, j); found {
			row = row[:len(row)-1]
		}
		system.AddRow(row...)
	}
	for i := range size - n {
		system.AddRow(shape.Jacobian.Row(i)...)
	}
	factor, err := ldl.Analyse(system, limits)
	if err != nil {
		return nil, err
	}
	s := &Solver{shape: shape, n: n, factor: factor, interrupt: limits.Interrupt, entries: make([]float64, len(system.Indices)), held: make([]bool, size)}
	for _, vector := range []*[]float64{&s.own, &s.added, &s.factored, &s.y, &s.lower, &s.upper, &s.force, &s.direction, &s.saved, &s.interior} {
		*vector = make([]float64, size)
	}
	for i := range size - n {
		if s.lower[n+i], s.upper[n+i] = math.Inf(-1), math.Inf(1); shape.Equalities <= i && i < shape.Constraints {
			s.lower[n+i] = 0
		}
	}
	return s, nil
}

// Shape returns the shape that was analysed.
func (s *Solver) Shape() Shape { return s.shape }

// Work returns about how many multiplications one factorisation and its solves take.
func (s *Solver) Work() float64 {
	const solves, perUnknown = 4, 20
	return s.factor.Work + solves*float64(s.factor.Entries) + perUnknown*float64(len(s.y))
}

// Solve replaces a guess at the move and the weights by the answer. It first tries
// the face that the guess is on, which as a rule takes one factorisation. The
// answer depends on the arguments alone, and not on earlier calls.
func (s *Solver) Solve(p *Problem, move, weights []float64) error {
	settled, err := s.Adjust(p, move, weights)
	if settled || err != nil {
		return err
	}
	if err := s.followPath(); err != nil {
		return err
	}
	return s.store(move, weights)
}

// Adjust is [Solver.Solve] for an answer on or near the face of the guess.
// If there is none, it changes nothing.
func (s *Solver) Adjust(p *Problem, move, weights []float64) (settled bool, err error) {
	s.load(p)
	copy(s.y, move)
	copy(s.y[s.n:], weights)
	kernel.Clip(s.y, s.lower, s.upper)
	s.measureForce()
	for k, y := range s.y {
		violated := k >= s.n && s.pulled(k) < 0
		s.held[k] = (y == s.lower[k] || y == s.upper[k]) && !violated
	}
	if settled, err = s.settle(guessRounds); !settled {
		return false, err
	}
	return true, s.store(move, weights)
}

func (s *Solver) store(move, weights []float64) error {
	if !(kernel.Dot(s.y, s.y) < math.Inf(1)) {
		return ErrOverflow
	}
	copy(move, s.y[:s.n])
	copy(weights, s.y[s.n:])
	return nil
}

// Balance sets the weights that balance v alone on the last answer's face: those
// of a step that has no violation to remove and no bound to reach.
func (s *Solver) Balance(weights []float64) {
	p := s.problem
	for i, w := range s.y[s.n:] {
		if weights[i] = p.Multipliers[i]; w == s.lower[s.n+i] {
			weights[i] = 0
		}
	}
	copy(s.direction, p.Gradient)
	s.shape.Jacobian.AddMulT(s.direction, p.Jacobian, weights)
	clear(s.direction[s.n:])
	s.newton(roughAccuracy)
	kernel.Axpy(weights, 1, s.direction[s.n:])
	kernel.Clip(weights, s.lower[s.n:], s.upper[s.n:])
}

// load takes a problem's matrix and bounds, and keeps the factor if it can still serve.
func (s *Solver) load(p *Problem) {
	s.problem = p
	copy(s.lower, p.Lower)
	copy(s.upper, p.Upper)
	count, same := 0, true
	for j := range s.n {
		s.own[j] = 0
		columns, values := s.shape.Hessian.Entries(j, p.Hessian)
		for e, column := range columns {
			if int(column) == j {
				s.own[j] = values[e]
			} else {
				same = same && s.entries[count] == values[e]
				s.entries[count] = values[e]
				count++
			}
		}
	}
	if !same || !kernel.Equal(s.entries[count:], p.Jacobian) {
		copy(s.entries[count:], p.Jacobian)
		s.factor.SetEntries(s.entries)
		s.current = false
	}
	kernel.ScaleTo(s.own[s.n:], -1, p.Compliances)
}

// measureForce sets the force at y.
func (s *Solver) measureForce() {
	p, d, w := s.problem, s.y[:s.n], s.y[s.n:]
	slope, rows := s.force[:s.n], s.force[s.n:]
	s.shape.Hessian.MulSymmetric(slope, p.Hessian, d)
	for j, unit := range p.Units[:s.n] {
		slope[j] += p.Gradient[j] + p.Damping*d[j]/(unit*unit)
	}
	for i, weight := range w {
		var change float64
		columns, values := s.shape.Jacobian.Entries(i, p.Jacobian)
		for e, j := range columns {
			change += values[e] * d[j]
			slope[j] += values[e] * weight
		}
		rows[i] = (weight-p.Multipliers[i])*p.Compliances[i] - (p.Values[i] + change)
	}
}

// factorise factors F's matrix with s.added, and reports whether it has the
// inertia of a minimum: one negative eigenvalue for each row with a positive β.
func (s *Solver) factorise() (convex bool, err error) {
	p, negative := s.problem, 0
	for k, entry := range s.own {
		if k < s.n {
			entry += s.added[k] + p.Damping/(p.Units[k]*p.Units[k])
		} else if entry -= s.added[k]; entry < 0 && !math.IsInf(entry, 0) {
			negative++
		}
		s.current = s.current && entry == s.factored[k]
		s.factored[k] = entry
	}
	if s.current {
		return true, nil
	}
	if s.interrupt != nil {
		if err := s.interrupt(); err != nil {
			return false, err
		}
	}
	s.Factorisations++
	found, err := s.factor.Factorise(s.factored)
	if s.current = err == nil && found == negative; errors.Is(err, ldl.ErrBreakdown) {
		err = nil
	}
	return s.current, err
}

// convexify is factorise with as much damping as it takes. It keeps the force up to date.
func (s *Solver) convexify() error {
	p := s.problem
	for asked := p.Damping; p.Damping*p.Damping < math.Inf(1); p.Damping = max(raiseFactor*p.Damping, p.FirstRaise) {
		if convex, err := s.factorise(); convex || err != nil {
			if p.Damping > asked {
				s.measureForce()
			}
			return err
		}
	}
	return ErrOverflow
}

// newton turns s.direction from a force into the step that removes it. A tolerance of 0 refines nothing.
func (s *Solver) newton(tolerance float64) {
	kernel.ScaleTo(s.direction[:s.n], -1, s.direction[:s.n])
	if tolerance > 0 {
		s.factor.SolveRefined(s.direction, tolerance)
	} else {
		s.factor.Solve(s.direction)
	}
}
