package step

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/metric"
	"github.com/mlalm-go/mlalm/internal/auto/parttest"
	"github.com/mlalm-go/mlalm/internal/numerics/ldl"
	"github.com/mlalm-go/mlalm/internal/numerics/pattern"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

const n, m = 6, 4

func roomy(interrupt func() error) ldl.Limits {
	return ldl.Limits{Bytes: 1 << 20, Interrupt: interrupt}
}

func sparseForm(t *testing.T, s *Setting, plan *Plan, b metric.Sparse, hessian *pattern.Pattern, terms int, limits ldl.Limits) *Sparse {
	solver, err := Analyse(s.State, parttest.MakeSparse(t, s.State).Pattern, hessian, terms, limits)
	parttest.Must(t, err)
	return NewSparse(s, b, solver, plan)
}

var forms = map[string]func(*testing.T, *Setting, *Plan) (Solver, metric.Metric){
	"linearized": func(t *testing.T, s *Setting, plan *Plan) (Solver, metric.Metric) {
		products, b := estimate.NewProducts(s.State, s.Term), metric.NewSpectral(s.Units, metric.LongSteps)
		s.Constraints, plan.Change = products, nil
		parttest.Must(t, products.Reweigh())
		return NewLinearized(s, b), b
	},
	"Gauss-Newton": func(_ *testing.T, s *Setting, _ *Plan) (Solver, metric.Metric) {
		b := metric.NewSpectral(s.Units, metric.LongSteps)
		return NewGaussNewton(s, b, nil), b
	},
	"dense": func(_ *testing.T, s *Setting, _ *Plan) (Solver, metric.Metric) {
		b := metric.NewBFGS(s.Units, n)
		return NewDense(s, b), b
	},
	"sparse": func(t *testing.T, s *Setting, plan *Plan) (Solver, metric.Metric) {
		b := metric.NewLimited(s.State, metric.DefaultDamping)
		return sparseForm(t, s, plan, b, b.Pattern, metric.LimitedTerms, roomy(nil)), b
	},
}

// randomSetting has one equality, inequalities that are slack, tight or violated, and unlike units.
func randomSetting(t *testing.T, seed uint64) (s *Setting, rows [][]float64) {
	random := rand.New(rand.NewPCG(seed, 1))
	draw := func(count int, deviate func() float64) (values []float64) {
		for range count {
			values = append(values, deviate())
		}
		return values
	}
	slope, positive := draw(n, random.NormFloat64), func() float64 { return 0.2 + 2*random.Float64() }
	p := parttest.Problem{Start: draw(n, random.Float64), Gradient: func(dst, _ []float64) { copy(dst, slope) }, Equalities: 1, Bound: 1}
	for range m {
		rows = append(rows, draw(n, random.NormFloat64))
		p.Rows = append(p.Rows, parttest.Plane(random.NormFloat64()-1, rows[len(rows)-1]...))
	}
	state := p.State(t)
	state.SetUnits(draw(n, positive))
	term := &penalty.Term{Equalities: 1, Multipliers: draw(m, random.Float64), Penalties: draw(m, positive)}
	return &Setting{State: state, Term: term, Bounds: NewBounds(state.Domain), HWeight: 1}, rows
}

func TestEveryFormSolvesStepFive(t *testing.T) {
	const curvature, damping, tolerance = 0.5, 0.25, 1e-6
	for name, build := range forms {
		for seed := range uint64(30) {
			s, rows := randomSetting(t, seed)
			plan := NewPlan(n, m, true)
			solver, b := build(t, s, plan)
			b.Reset(curvature)
			parttest.Must(t, solver.Solve(plan, s.Here.Values, damping))
			parttest.Must(t, plan.Check())
			check := func(what string, got, want float64) {
				if !(math.Abs(got-want) <= tolerance*(1+math.Abs(want))) {
					t.Errorf("%s, seed %d: %s is %v, want %v", name, seed, what, got, want)
				}
			}

			force, slope := slices.Clone(s.Objective.Gradient()), floats.Dot(s.Objective.Gradient(), plan.Move)
			for i, row := range rows {
				value, change := s.Here.Values[i], floats.Dot(row, plan.Move)
				if plan.Change != nil {
					check("Jd", plan.Change[i], change)
					value += change
				} else {
					slope += plan.Weights[i] * change
				}
				// The Gauss-Newton form stops at a duality gap that is small beside dᵀBd.
				if miss := plan.Weights[i] - s.Term.Weight(i, value); miss*miss/s.Term.Penalties[i] > 1e-5*plan.Energy || (i > 0 && plan.Weights[i] < 0) {
					t.Errorf("%s, seed %d: the weight %v is off by %v", name, seed, plan.Weights[i], miss)
				}
				floats.AddScaled(force, plan.Weights[i], row)
			}
			for j, x := range s.Here.X {
				unit := s.Units.Of(j)
				want := max(-1, min(x-force[j]*unit*unit/(curvature+damping), 1))
				check("the target", plan.Target[j], want)
				check("the move", plan.Move[j], want-x)
				if math.Abs(want) == 1 && plan.Target[j] != want {
					t.Errorf("%s, seed %d: the target %v is not on its bound", name, seed, plan.Target[j])
				}
			}
			squares := s.Units.SquaredLength(plan.Move)
			check("the length", plan.Length, math.Sqrt(squares))
			check("dᵀBd", plan.Energy, (curvature+damping)*squares)
			check("the slope", plan.Slope, slope)
			if fall := plan.Predicted(s.Term, s.Here.Values, 1); !(fall >= plan.Energy*(1-tolerance) && plan.StepSize > 0) {
				t.Errorf("%s, seed %d: the model falls by %v, for dᵀBd = %v and η = %v", name, seed, fall, plan.Energy, plan.StepSize)
			}
		}
	}
}

func TestSparseStepLeadsDownhillOnAConcaveProblem(t *testing.T) {
	for seed := range uint64(100) {
		s, _ := randomSetting(t, seed)
		floats.Scale(100, s.Term.Penalties)
		diagonal, _ := pattern.FromCoordinates(n, n, []int{0, 1, 2, 3}, []int{0, 1, 2, 3})
		b := metric.NewNewton(s.State, diagonal, metric.DefaultDamping, func(entries, _ []float64) error {
			copy(entries, []float64{-5, -1, 2, -3})
			return nil
		})
		plan := NewPlan(n, m, true)
		b.Reset(1e-3)
		parttest.Must(t, sparseForm(t, s, plan, b, diagonal, 0, roomy(nil)).Solve(plan, s.Here.Values, 0))
		for _, fraction := range []float64{1e-3, 1} {
			if fall := plan.Predicted(s.Term, s.Here.Values, fraction); !(fall > 0) {
				t.Errorf("seed %d: the model falls by %v over %v of the step", seed, fall, fraction)
			}
		}
	}
}

func TestLateStepsEndAtOnce(t *testing.T) {
	late := func() error { return ErrLate }
	s, _ := randomSetting(t, 1)
	plan, spectral := NewPlan(n, m, true), metric.NewSpectral(s.Units, metric.LongSteps)
	spectral.Reset(1)
	if parttest.Must(t, NewGaussNewton(s, spectral, late).Solve(plan, s.Here.Values, 0)); floats.Norm(plan.Weights, 1) != 0 {
		t.Errorf("the Gauss-Newton form went on to the weights %v", plan.Weights)
	}
	b := metric.NewLimited(s.State, metric.DefaultDamping)
	b.Reset(1)
	parttest.Must(t, sparseForm(t, s, plan, b, b.Pattern, metric.LimitedTerms, roomy(late)).Solve(plan, s.Here.Values, 0))
	if plan.Length != 0 || !slices.Equal(plan.Target, s.Here.X) {
		t.Errorf("the sparse form planned a move of %v", plan.Length)
	}
}
