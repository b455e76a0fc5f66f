package mlalm

import (
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// Problem is
//
//	minimise E[F(x;ξ)] + h(x) over x in X,
//	subject to c_i(x) = 0 (the first rows) and c_i(x) <= 0 (the rest),
//
// with h convex and X closed and convex. [NewProblem] builds
// one from plain functions.
//
// The solver owns every vector and matrix that it passes: a method must not
// keep one, nor change any but dst (or x, in Prox and Project). Vectors have
// unit stride, dst arrives zeroed, and x is finite and, except in Prox and
// Project, inside X.
//
// A Problem gains abilities by also implementing [Valuer], [FiniteSum],
// [JacobianMultiplier], [Linearizer], [SparseJacobian], [SparseHessian],
// [ConstraintSampler], [PartialSampler], [LagrangianSampler], [JointProxer],
// [Composite], [Concurrent] or [Shard]. The methods of Valuer, JacobianMultiplier,
// Linearizer and LagrangianSampler may return [errors.ErrUnsupported] to decline,
// and a pattern may be nil, which suits wrappers.
type Problem interface {
	// Dims returns the length of x and the number of constraints of each kind.
	Dims() (variables, equalities, inequalities int)
	// Gradient sets dst to the mean of ∇F(x;ξ) over the batch.
	Gradient(dst, x *mat.VecDense, batch Batch) error
	// Constraints sets dst to c(x). It is not called without constraints.
	Constraints(dst, x *mat.VecDense) error
	// Jacobian sets row i of dst to ∇c_i(x). It is not called without constraints.
	Jacobian(dst *mat.Dense, x *mat.VecDense) error
	// Prox replaces x by the minimiser over y of step·h(y) + |y-x|²/2.
	Prox(x *mat.VecDense, step float64)
	// Project replaces x by the nearest point of X.
	Project(x *mat.VecDense)
}

// ErrNotFinite lets a method of a [Problem] say why it has no result at x. An
// error that wraps it counts as a result of NaN: the solver steps back if it can,
// and quotes the error if it cannot.
var ErrNotFinite = oracle.ErrNotFinite

// Batch names a set of independent samples ξ. The solver evaluates one batch
// at two points, so the samples must be a function of Rand or ID alone. It
// returns only to the last few IDs, so a stream need keep no older batches.
type Batch struct {
	ID   uint64     // t for iteration t; any other draw has the top bit set
	Size int        // the number of samples, at least 1
	Rand *rand.Rand // the same stream whenever ID is the same; valid during the call
}

// Valuer is a [Problem] that knows its objective's value. No step depends on it.
// It serves reports, and gives the default test of convergence its scale.
type Valuer interface {
	// Objective returns h(x) plus the mean of F(x;ξ) over the batch.
	Objective(x *mat.VecDense, batch Batch) (float64, error)
}

// FiniteSum is a [Problem] whose expectation is a mean over a data set. The
// automatic mode moves from batches to the full sum as accuracy demands, and
// every answer is certified without sampling error.
type FiniteSum interface {
	// Terms returns the number of terms in the mean, or 0 if it is not finite.
	Terms() int
	// FullGradient sets dst to the exact gradient of f = E[F]. It returns
	// f(x) + h(x) from the same pass, or NaN if that is not known.
	FullGradient(dst, x *mat.VecDense) (objective float64, err error)
}

// JacobianMultiplier is a [Problem] that multiplies by its Jacobian without
// forming it. The solver then never calls Jacobian, and needs memory only in
// proportion to the number of variables plus the number of constraints.
//
// Steps that use only products are cheap, but many are needed where constraints
// are tightly coupled. The automatic mode therefore builds the Jacobian from
// products if it proves sparse, or fits in 160 MB and is cheap enough.
type JacobianMultiplier interface {
	// JacobianProduct sets dst to J(x)ᵀw = Σ w_i ∇c_i(x). Many w_i may be zero.
	JacobianProduct(dst, x, w *mat.VecDense) error
}

// Linearizer is a [Problem] whose constraint values and gradients share work.
// The solver calls it wherever it would call Constraints and then Jacobian.
type Linearizer interface {
	// Linearize sets values to c(x) and jacobian to J(x).
	Linearize(values *mat.VecDense, jacobian *mat.Dense, x *mat.VecDense) error
}

// SparseJacobian is a [Problem] whose Jacobian is mostly zero. The solver then
// never calls Jacobian, and needs no [JacobianMultiplier].
type SparseJacobian interface {
	// JacobianPattern returns the place of each entry that may be other than
	// zero, counting from 0, in any order. Repeated entries add. It is called
	// once, and declines by returning nil for both.
	JacobianPattern() (rows, columns []int)
	// JacobianValues sets dst to those entries of J(x).
	JacobianValues(dst []float64, x *mat.VecDense) error
}

// SparseHessian is a [Problem] that gives second derivatives, which save
// iterations on large sparse problems.
type SparseHessian interface {
	// HessianPattern is like JacobianPattern, for the lower triangle: no column
	// exceeds its row. Slices that are empty but not nil say that all is linear.
	HessianPattern() (rows, columns []int)
	// HessianValues sets dst to those entries of ∇²(weight·f + w·c) at x.
	// Without constraints, w is nil.
	HessianValues(dst []float64, x *mat.VecDense, weight float64, w *mat.VecDense) error
}

// ConstraintSampler is a [Problem] whose constraints are means too,
// c(x) = E[C(x;ξ)]. Options.SampleConstraints turns it on. This goes beyond
// the paper, which evaluates constraints exactly.
//
// The answer is checked with Constraints, on the full data. Where there is no
// full data, Constraints returns [errors.ErrUnsupported]: sampling is then
// always on, and the answer is checked by a confidence bound.
//
// Both methods should draw the same samples from one batch. If they do not,
// runs are noisier, but no less honest.
type ConstraintSampler interface {
	// SampleConstraints sets dst to the mean of C(x;ξ) over the batch.
	SampleConstraints(dst, x *mat.VecDense, batch Batch) error
	// SampleJacobianProduct sets dst to the mean of Σ w_i ∇C_i(x;ξ) over the batch.
	SampleJacobianProduct(dst, x, w *mat.VecDense, batch Batch) error
}

// PartialSampler is a [Problem] that samples its constraints, some of which have
// no noise, such as a budget beside a limit on risk. The automatic mode holds
// those exactly. The sampling methods still give every row.
type PartialSampler interface {
	// ExactConstraints returns whether each constraint is exact, or nil to decline.
	ExactConstraints() []bool
	// LinearizeExact sets the exact constraints' entries of values and, unless
	// jacobian is nil, their rows of it. It leaves the other rows zero.
	LinearizeExact(values *mat.VecDense, jacobian *mat.Dense, x *mat.VecDense) error
}

// LagrangianSampler is a [Problem] whose objective and constraints share their
// work, as in a network or a simulation. An iteration then costs one pass,
// however many constraints there are. It can stand in for a [ConstraintSampler].
type LagrangianSampler interface {
	// SampleLagrangian sets values to the mean of C(x;ξ) over the batch, and
	// grad to the mean of ∇(weight·F + w·C). grad is nil when only the values
	// are wanted. Without constraints, values and w are nil.
	SampleLagrangian(grad, values, x *mat.VecDense, weight float64, w *mat.VecDense, batch Batch) error
}

// JointProxer is a [Problem] that solves step (5) itself. For any other, the
// solver reaches the same point from Prox and Project by Dykstra's splitting.
type JointProxer interface {
	// JointProx replaces x by the minimiser over y in X of step·h(y) + |y-x|²/2.
	JointProx(x *mat.VecDense, step float64)
}

// Composite is a [Problem] that names what its Prox and Project apply. The solver
// takes better steps with the ready-made regularizers and sets, whose shapes it knows.
type Composite interface {
	// Parts returns h and X. Each is nil if its method does nothing.
	Parts() (Regularizer, Set)
}

// Concurrent is a [Problem] whose Gradient and SampleLagrangian may run on
// several goroutines at once. The solver cuts each batch into parts, each a
// [Batch] with an ID of its own. The cuts depend on the batch size alone, so the
// result has the same bits for any Options.Workers.
type Concurrent interface {
	// ConcurrentGradient reports whether they are safe for concurrent use.
	ConcurrentGradient() bool
}

// Communicator joins the processes, or ranks, that solve one problem together, each
// over its own shard of the data. Package
// [github.com/mlalm-go/mlalm/mpi] provides one.
type Communicator interface {
	// Rank returns this process's number, from 0 to Size()-1.
	Rank() int
	// Size returns the number of ranks.
	Size() int
	// AllReduce replaces values by their sum over all ranks. Every rank must
	// receive the same bits.
	AllReduce(values []float64) error
}

// Shard is a [Problem] that holds one rank's part of the data. Its callbacks
// return means over that part, and the solver weights them by these counts.
// Without it, a [FiniteSum] is weighted by its Terms and any other equally.
type Shard interface {
	// ShardSizes returns how many of this rank's rows stand behind the
	// objective and behind each constraint. A count may be 0.
	ShardSizes() (objective int, constraints []int)
}
