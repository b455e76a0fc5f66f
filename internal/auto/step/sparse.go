package step

import (
	"errors"
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/metric"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/ldl"
	"github.com/mlalm-go/mlalm/internal/numerics/pattern"
	"github.com/mlalm-go/mlalm/internal/numerics/sparseqp"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// ErrLate is what an interrupt returns once time is up. A sparse step then plans no move.
var ErrLate = errors.New("time is up")

const (
	// A simplex's equation is this many times as stiff as B.
	heldStiffness = 1e12
	// Descent is the least share of |dᵀBd| by which a step's model must fall, without B.
	Descent = 0.75
	// flatReach is the number of problem sizes within which a flat row must steepen enough to vanish.
	flatReach = 3
)

// Analyse prepares the sparse form for these patterns, and for so many terms ±aaᵀ
// in B. Its error is that of [ldl.Analyse].
func Analyse(s *estimate.State, jacobian, hessian *pattern.Pattern, terms int, limits ldl.Limits) (*sparseqp.Solver, error) {
	o := s.Oracle
	rows := &pattern.Pattern{Columns: o.N, Starts: slices.Clone(jacobian.Starts), Indices: slices.Clone(jacobian.Indices)}
	addRange := func(from, to int) {
		for j := from; j < to; j++ {
			rows.Indices = append(rows.Indices, int32(j))
		}
		rows.AddRow()
	}
	for range terms {
		addRange(0, o.N)
	}
	for _, sum := range s.Domain.Sums {
		addRange(sum.Start, sum.End)
	}
	return sparseqp.New(sparseqp.Shape{Hessian: hessian, Jacobian: rows, Equalities: o.Equalities, Constraints: o.M}, limits)
}

// Sparse keeps Ψ inside the step, with sparse B and J, over bounds and simplices.
type Sparse struct {
	*Setting
	metric metric.Sparse
	solver *sparseqp.Solver
	main   *Plan // any other plan is a correction of it

	// The problem's rows are the constraints, then B's terms, then the simplices.
	problem         sparseqp.Problem
	weights, curved []float64
	solved          bool
}

// NewSparse returns the form for many variables in a polyhedral domain. solver
// comes from [Analyse], and main is the plan that the loop steps along.
func NewSparse(s *Setting, m metric.Sparse, solver *sparseqp.Solver, main *Plan) *Sparse {
	n, rows := s.Oracle.N, solver.Shape().Jacobian
	vector := func(length int) []float64 { return make([]float64, length) }
	return &Sparse{
		Setting: s, metric: m, solver: solver, main: main, weights: vector(rows.Rows()), curved: vector(n),
		problem: sparseqp.Problem{
			Jacobian: slices.Repeat([]float64{1}, len(rows.Indices)), Lower: vector(n), Upper: vector(n), Units: vector(n + rows.Rows()),
			Values: vector(rows.Rows()), Multipliers: vector(rows.Rows()), Compliances: vector(rows.Rows()),
		},
	}
}

// Steepness returns |∇c_i|, or more for a flat row that is far from zero.
func Steepness(s *estimate.State, i int) float64 {
	const least = 1e-50
	return max(s.Norms[i], math.Abs(s.Here.Values[i])/(flatReach*s.Units.Size), least)
}

// Solve implements [Solver]. It declines a correction that would need another
// face, and gives the main plan instead.
func (s *Sparse) Solve(plan *Plan, values []float64, damping float64) error {
	err := s.solve(plan, values, damping)
	if s.solved = err == nil; errors.Is(err, sparseqp.ErrOverflow) {
		return estimate.ErrOverflow
	}
	if !errors.Is(err, ErrLate) {
		return err
	}
	clear(plan.Move)
	clear(plan.Change)
	copy(plan.Target, s.Here.X)
	plan.Length, plan.Energy, plan.Slope, plan.StepSize = 0, 0, 0, 1/(s.metric.Curvature()+damping)
	return nil
}

func (s *Sparse) solve(plan *Plan, values []float64, damping float64) error {
	b, err := s.metric.At(plan.Weights)
	if err != nil {
		return err
	}
	p := s.pose(b, values, damping)
	if plan != s.main {
		copy(plan.Move, s.main.Move)
		s.guess(s.main)
		if settled, err := s.solver.Adjust(p, plan.Move, s.weights); err != nil {
			return err
		} else if !settled {
			s.guess(s.main)
		}
		return s.describe(plan, b)
	}
	for asked := p.Damping; ; {
		clear(plan.Move)
		s.guess(plan)
		if err := errors.Join(s.solver.Solve(p, plan.Move, s.weights), s.holdSums(plan)); err != nil {
			return err
		}
		if err := s.describe(plan, b); err != nil {
			return err
		}
		// The minimum of a concave model need not lie downhill.
		if plan.Energy >= 0 || s.Descends(plan, s.Term) {
			if p.Damping > asked {
				b.Raise(p.Damping - asked)
			}
			return nil
		}
		p.Damping = 2 * max(2*p.Damping, p.Damping-plan.Energy/(plan.Length*plan.Length))
	}
}

// Descends reports whether a plan leads far enough down the merit function with this penalty.
func (s *Sparse) Descends(plan *Plan, term *penalty.Term) bool {
	fall, need := plan.Predicted(term, s.Here.Values, 1), Descent*math.Abs(plan.Energy)
	return fall >= need || fall+s.MeritRounding(plan.Weights) >= need
}

func (s *Sparse) guess(plan *Plan) {
	clear(s.weights)
	copy(s.weights, plan.Weights)
}

func (s *Sparse) pose(b *metric.Matrix, values []float64, damping float64) *sparseqp.Problem {
	p, n, m := &s.problem, s.Oracle.N, s.Oracle.M
	p.Hessian, p.Gradient, p.Energy = b.Entries, s.Objective.Gradient(), b.Scale()
	p.Damping, p.FirstRaise = b.Shift()+damping, b.NextRaise()
	copy(p.Jacobian[copy(p.Jacobian, s.Here.Rows):], b.Vectors)
	copy(p.Values, values)
	clear(p.Multipliers)
	copy(p.Multipliers, s.Term.Multipliers)
	kernel.AxpyTo(p.Lower, s.Bounds.Lower, -1, s.Here.X)
	kernel.AxpyTo(p.Upper, s.Bounds.Upper, -1, s.Here.X)
	for j := range n {
		p.Units[j] = s.Units.Of(j)
	}
	for i, beta := range s.Term.Penalties {
		p.Compliances[i], p.Units[n+i] = 1/beta, p.Energy/Steepness(s.State, i)
	}
	terms := len(b.Vectors) / n
	for k := range terms {
		p.Compliances[m+k], p.Units[n+m+k] = float64(k%2*2-1), math.Sqrt(p.Energy)
	}
	for k, sum := range s.Domain.Sums {
		squares := kernel.Dot(p.Units[sum.Start:sum.End], p.Units[sum.Start:])
		p.Compliances[m+terms+k], p.Units[n+m+terms+k] = squares/(heldStiffness*(p.Energy+p.Damping)), p.Energy/math.Sqrt(squares)
	}
	return p
}

// holdSums takes what is left out of the simplices' equations, by one update of their multipliers.
func (s *Sparse) holdSums(plan *Plan) error {
	first := len(s.weights) - len(s.Domain.Sums)
	if first == len(s.weights) {
		return nil
	}
	copy(s.problem.Multipliers[first:], s.weights[first:])
	_, err := s.solver.Adjust(&s.problem, plan.Move, s.weights)
	return err
}

// describe fills in the rest of a plan whose Move is set.
func (s *Sparse) describe(plan *Plan, b *metric.Matrix) error {
	p := &s.problem
	copy(plan.Weights, s.weights)
	s.solver.Shape().Jacobian.Mul(plan.Change, p.Jacobian, plan.Move)
	b.Times(s.curved, plan.Move)
	squares := s.Units.SquaredLength(plan.Move)
	plan.Energy, plan.Slope = kernel.Dot(s.curved, plan.Move)+(p.Damping-b.Shift())*squares, kernel.Dot(p.Gradient, plan.Move)
	plan.Length, plan.StepSize = math.Sqrt(squares), 1/(p.Energy+p.Damping)
	return s.aim(plan, p.Lower, p.Upper)
}

// Balance sets the weights that balance v alone on the face of the last plan.
func (s *Sparse) Balance(dst []float64) {
	if !s.solved {
		copy(dst, s.main.Weights)
		return
	}
	s.solver.Balance(s.weights)
	copy(dst, s.weights)
}
