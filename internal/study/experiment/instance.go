package experiment

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/study/testproblem"
	"gonum.org/v1/gonum/mat"
)

// instance is a problem with its start and the means to judge a point.
type instance struct {
	problem   mlalm.Problem
	start     *mat.VecDense
	objective func(x *mat.VecDense) (float64, error) // exact
	optimum   float64
	// For each constraint, the largest curvature of either sign and the largest
	// negative one: what the level-constrained methods and ICPPC need to know.
	curvatures, convexifiers []float64
}

// quality is what is measured at a point.
type quality struct {
	objective float64
	violation float64 // the sum over the constraints, as in the paper's figures
	// loss is the larger of the violation and |objective - optimum|/max(1, |optimum|).
	// The absolute value keeps an infeasible point from gaining by a low objective.
	loss float64
}

var diverged = quality{math.Inf(1), math.Inf(1), math.Inf(1)}

func (in *instance) measure(x *mat.VecDense) (quality, error) {
	_, equalities, inequalities := in.problem.Dims()
	values := mat.NewVecDense(equalities+inequalities, nil)
	objective, err := in.objective(x)
	if err := errors.Join(err, in.problem.Constraints(values, x)); err != nil {
		return diverged, err
	}
	q := quality{objective: objective}
	for i, value := range values.RawVector().Data {
		if i < equalities || value > 0 {
			q.violation += math.Abs(value)
		}
	}
	q.loss = max(q.violation, math.Abs(objective-in.optimum)/max(1, math.Abs(in.optimum)))
	if math.IsNaN(q.loss) {
		return diverged, nil
	}
	return q, nil
}

// findOptimum solves a finite sum with no budget, and accepts only a KKT point.
func (in *instance) findOptimum() error {
	result, err := solve(in.problem, in.start, mlalm.Options{})
	if err != nil {
		return fmt.Errorf("finding the optimum: %w", err)
	}
	if result.Status != mlalm.Converged {
		return fmt.Errorf("finding the optimum: %v", result)
	}
	in.optimum, err = in.objective(result.X)
	return err
}

// quadraticInstance starts from zero. Its optimum is 0, unless p has noise.
func quadraticInstance(p *testproblem.Quadratic) *instance {
	n, _, _ := p.Dims()
	return &instance{
		problem: p, start: mat.NewVecDense(n, nil),
		objective: func(x *mat.VecDense) (float64, error) { return p.Value(x), nil },
	}
}

func solve(p mlalm.Problem, start *mat.VecDense, options mlalm.Options) (*mlalm.Result, error) {
	solver, err := mlalm.NewSolver(p, options)
	if err != nil {
		return nil, err
	}
	return solver.Solve(context.Background(), start)
}

// scheduled returns options for exactly that many iterations of Algorithm 1.
func scheduled(schedule mlalm.Schedule, iterations int, seed uint64) mlalm.Options {
	const unreachable = 1e-300
	return mlalm.Options{Schedule: schedule, MaxIterations: iterations, Tolerance: unreachable, Seed: seed}
}

func constant(p mlalm.Parameters) mlalm.Schedule { return func(int) mlalm.Parameters { return p } }

// fourthRoot is the paper's T^(1/4).
func fourthRoot(iterations int) float64 { return math.Pow(float64(iterations), 0.25) }

// section61 returns the paper's settings for its comparison on (62).
func section61(iterations int) mlalm.Parameters {
	root := fourthRoot(iterations)
	return mlalm.Parameters{StepSize: 0.05 / root, Forgetting: 0.5, Penalty: root, DualStepSize: 10}
}
