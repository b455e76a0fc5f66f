package ad

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
)

// Model states a problem in up to two functions: Exact, and one of Sample and
// Term. Each gives its share of the objective and its constraints to a [Pass].
// It must state the same constraints in the same order at every call, and must
// not change x.
//
// Multipliers and Constraints of a result have the equalities first. Within each
// kind, those of Exact come first, and all are in the order of their statement.
type Model struct {
	// Start is the first x, and gives the number of variables.
	Start []float64

	// Exact states what is deterministic. Unless it calls [Value.Float], it is
	// recorded once and replayed, with a sparse Jacobian and Hessian. So build
	// the problem anew when the data that it reads have changed.
	Exact func(p *Pass, x []Value)

	// Sample states one random scenario, and takes all its randomness from rng.
	// What it minimises or limits is an expectation over the scenarios.
	Sample func(p *Pass, x []Value, rng *rand.Rand)

	// Term states row i of a data set of Terms rows. What it minimises or limits
	// is a mean over the rows.
	Terms int
	Term  func(p *Pass, x []Value, i int)

	// Concurrent declares the functions safe to call from several goroutines at
	// once, so that all cores can share a batch or a pass over the data.
	Concurrent bool

	// Regularizer is added to the objective, and Set confines x.
	Regularizer mlalm.Regularizer
	Set         mlalm.Set
}

// Solve solves the model, and returns what [mlalm.Solver.Solve] does. The
// result's X has the length of Start.
func Solve(ctx context.Context, m Model, opts mlalm.Options) (*mlalm.Result, error) {
	problem, start, err := NewProblem(m)
	if err != nil {
		return nil, err
	}
	solver, err := mlalm.NewSolver(problem, opts)
	if err != nil {
		return nil, err
	}
	if thresholds := start.RawVector().Data[len(m.Start):]; opts.Communicator != nil && len(thresholds) > 0 {
		// Ranks must start alike, but each has taken its quantiles over its own shard.
		if err := opts.Communicator.AllReduce(thresholds); err != nil {
			return nil, fmt.Errorf("ad: sharing the thresholds: %w", err)
		}
		floats.Scale(1/float64(opts.Communicator.Size()), thresholds)
	}
	result, err := solver.Solve(ctx, start)
	if result != nil {
		result.X = mat.VecDenseCopyOf(result.X.SliceVec(0, len(m.Start)))
	}
	return result, err
}

// NewProblem returns the model as a problem for [mlalm.NewSolver], with the
// point to start from. After the model's own variables, the problem has one more
// for each [Pass.CVaR]: its threshold, which ends as the value at risk.
//
// It calls the functions at Start to learn their constraints. Separate solves may
// share the problem if the functions are safe for that.
func NewProblem(m Model) (mlalm.Problem, *mat.VecDense, error) {
	if err := m.validate(); err != nil {
		return nil, nil, err
	}
	domain, err := newDomain(&m)
	if err != nil {
		return nil, nil, err
	}
	p, start := &problem{model: m, domain: domain}, slices.Clone(m.Start)
	p.Project(mat.NewVecDense(len(start), start))
	thresholds, err := p.survey(start)
	if err != nil {
		return nil, nil, err
	}
	p.thresholds, p.variables = len(thresholds), len(start)+len(thresholds)
	x0 := mat.NewVecDense(p.variables, append(start, thresholds...))
	if p.sampled.hasRows() {
		return fusedProblem{p}, x0, nil
	}
	return p, x0, nil
}

func (m *Model) validate() error {
	switch {
	case len(m.Start) == 0:
		return errors.New("ad: Model.Start is empty; it gives the number of variables")
	case m.Exact == nil && m.Sample == nil && m.Term == nil:
		return errors.New("ad: the Model needs one of Exact, Sample and Term")
	case m.Sample != nil && m.Term != nil:
		return errors.New("ad: Model.Sample and Model.Term are both set; let Sample draw a row of the data")
	case m.Term != nil && m.Terms < 1:
		return fmt.Errorf("ad: Model.Terms is %d; Term needs at least 1", m.Terms)
	case m.Term == nil && m.Terms != 0:
		return errors.New("ad: Model.Terms is set, but Term is not")
	}
	if i := slices.IndexFunc(m.Start, func(v float64) bool { return !finite(v) }); i >= 0 {
		return fmt.Errorf("ad: Model.Start[%d] is %v", i, m.Start[i])
	}
	return nil
}
