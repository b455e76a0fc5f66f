package mlalm

import (
	"cmp"
	"errors"
	"runtime"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/difference"
	"github.com/mlalm-go/mlalm/internal/numerics/prox"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
	"github.com/mlalm-go/mlalm/internal/solver/plain"
)

// callbacksOf gathers the methods that p offers, and checks its dimensions.
func callbacksOf(p Problem, opts *Options) (c oracle.Callbacks, err error) {
	defer oracle.Recover(&err)
	var census *oracle.Census
	if sharded, ok := p.(censusTaker); ok && opts.Communicator != nil {
		if p, census, err = sharded.withCensus(p); err != nil {
			return c, err
		}
	}
	c = methodsOf(p, opts)
	c.Census = census
	if built := functionsOf(p); built != nil && built.Lacks() != (plain.Lacks{}) {
		c.WithScheme = func(scheme *difference.Scheme) oracle.Callbacks {
			follower := built.Following(scheme)
			calls := methodsOf(problemOf(follower), opts)
			if lacks := built.Lacks(); lacks.SampleGradient || lacks.SampleProduct {
				calls.Survey = follower.Survey
			}
			return calls
		}
	}
	if c.Parts != nil {
		// The run's own splitter can say if it fails. A schedule keeps any that works block by block, for its bits.
		if some, all := c.Parts.Split(c.Variables); all || (some && opts.Schedule == nil) {
			c.JointProx = nil
		}
	}
	if opts.SampleConstraints && c.SampleConstraints == nil && c.SampleLagrangian == nil {
		return c, errors.New("Options.SampleConstraints is set, but the problem is no ConstraintSampler or LagrangianSampler")
	}
	return c, c.Validate()
}

// censusTaker is a problem whose shards need more than [Shard] to combine rightly.
type censusTaker interface {
	// withCensus returns what is to stand for whole, which is or embeds the receiver, on this rank.
	withCensus(whole Problem) (Problem, *oracle.Census, error)
}

func methodsOf(p Problem, opts *Options) oracle.Callbacks {
	c := oracle.Callbacks{
		Gradient:    func(dst, x *mat.VecDense, batch oracle.Batch) error { return p.Gradient(dst, x, Batch(batch)) },
		Constraints: p.Constraints, Jacobian: p.Jacobian, Prox: p.Prox, Project: p.Project,
	}
	c.Variables, c.Equalities, c.Inequalities = p.Dims()
	if p, ok := p.(Valuer); ok {
		c.Objective = func(x *mat.VecDense, batch oracle.Batch) (float64, error) { return p.Objective(x, Batch(batch)) }
	}
	if p, ok := p.(FiniteSum); ok {
		c.Terms, c.FullGradient = p.Terms(), p.FullGradient
	}
	if p, ok := p.(JacobianMultiplier); ok {
		c.JacobianProduct = p.JacobianProduct
	}
	if p, ok := p.(Linearizer); ok {
		c.Linearize = p.Linearize
	}
	if p, ok := p.(ConstraintSampler); ok {
		c.SampleConstraints = func(dst, x *mat.VecDense, batch oracle.Batch) error {
			return p.SampleConstraints(dst, x, Batch(batch))
		}
		c.SampleProduct = func(dst, x, w *mat.VecDense, batch oracle.Batch) error {
			return p.SampleJacobianProduct(dst, x, w, Batch(batch))
		}
	}
	if p, ok := p.(LagrangianSampler); ok {
		c.SampleLagrangian = func(grad, values, x *mat.VecDense, weight float64, w *mat.VecDense, batch oracle.Batch) error {
			return p.SampleLagrangian(grad, values, x, weight, w, Batch(batch))
		}
	}
	if p, ok := p.(SparseJacobian); ok && c.Equalities+c.Inequalities > 0 {
		c.JacobianPattern, c.JacobianValues = oracle.NewPattern(p.JacobianPattern()), p.JacobianValues
	}
	if p, ok := p.(SparseHessian); ok {
		c.HessianPattern, c.HessianValues = oracle.NewPattern(p.HessianPattern()), p.HessianValues
	}
	if p, ok := p.(JointProxer); ok {
		c.JointProx = p.JointProx
	}
	if p, ok := p.(PartialSampler); ok {
		c.ExactRows, c.LinearizeExact = slices.Clone(p.ExactConstraints()), p.LinearizeExact
	}
	if p, ok := p.(Composite); ok {
		regularizer, set := p.Parts()
		c.Parts = &prox.Parts{Regularizer: regularizer, Set: set}
	}
	if p, ok := p.(Concurrent); ok && p.ConcurrentGradient() {
		c.Workers = cmp.Or(opts.Workers, runtime.GOMAXPROCS(0))
	}
	if p, ok := p.(Shard); ok && opts.Communicator != nil {
		objective, constraints := p.ShardSizes()
		for _, size := range append([]int{objective}, constraints...) {
			c.ShardSizes = append(c.ShardSizes, float64(size))
		}
	}
	return c
}
