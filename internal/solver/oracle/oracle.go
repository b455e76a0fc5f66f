// Package oracle is the solver's only way to a problem. It turns callbacks on
// gonum types into calls on slices, and adds what every caller needs: zeroed
// outputs, repeatable batches, counts, named errors, fallbacks for optional
// methods, parallel batches and the reduction across ranks.
package oracle

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/difference"
	"github.com/mlalm-go/mlalm/internal/numerics/prox"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
)

// Callbacks are a problem's methods. An optional one is nil when absent.
type Callbacks struct {
	Variables, Equalities, Inequalities int

	Gradient    func(dst, x *mat.VecDense, batch Batch) error
	Constraints func(dst, x *mat.VecDense) error
	Jacobian    func(dst *mat.Dense, x *mat.VecDense) error
	Prox        func(x *mat.VecDense, step float64)
	Project     func(x *mat.VecDense)

	Objective         func(x *mat.VecDense, batch Batch) (float64, error)
	FullGradient      func(dst, x *mat.VecDense) (float64, error)
	JacobianProduct   func(dst, x, w *mat.VecDense) error
	Linearize         func(values *mat.VecDense, jacobian *mat.Dense, x *mat.VecDense) error
	SampleConstraints func(dst, x *mat.VecDense, batch Batch) error
	SampleProduct     func(dst, x, w *mat.VecDense, batch Batch) error
	SampleLagrangian  func(grad, values, x *mat.VecDense, weight float64, w *mat.VecDense, batch Batch) error
	JointProx         func(x *mat.VecDense, step float64)

	// Each function for values serves only beside its pattern.
	JacobianPattern, HessianPattern *Pattern
	JacobianValues                  func(dst []float64, x *mat.VecDense) error
	HessianValues                   func(dst []float64, x *mat.VecDense, weight float64, w *mat.VecDense) error

	// ExactRows marks the constraints that have no noise even in a sample.
	// LinearizeExact writes their values and, unless jacobian is nil, their gradients.
	ExactRows      []bool
	LinearizeExact func(values *mat.VecDense, jacobian *mat.Dense, x *mat.VecDense) error

	// WithScheme is set if some derivative comes from differences. It returns
	// the callbacks for one run, whose differences follow the scheme.
	WithScheme func(*difference.Scheme) Callbacks
	// Survey, in those callbacks, sizes the scheme's steps to the samples near x.
	// It is nil unless samples are differenced.
	Survey func(x []float64, budget int64, rng *rand.Rand)

	Terms      int         // of a finite sum, or 0
	Workers    int         // 0 if Gradient must not run concurrently
	ShardSizes []float64   // rows behind the objective, then behind each constraint; may be nil
	Census     *Census     // may be nil
	Parts      *prox.Parts // what Prox and Project are made of; may be nil
}

// Validate names the first dimension or size that makes no sense.
func (c *Callbacks) Validate() error {
	const most = math.MaxInt32
	constraints := c.Equalities + c.Inequalities
	switch {
	case c.Variables < 1 || c.Variables > most:
		return fmt.Errorf("the problem has %d variables; it needs from 1 to %d", c.Variables, most)
	case c.Equalities < 0 || c.Inequalities < 0 || c.Equalities > most-c.Inequalities:
		return fmt.Errorf("the problem has %d equalities and %d inequalities; it needs from 0 to %d", c.Equalities, c.Inequalities, most)
	case c.Terms < 0:
		return fmt.Errorf("the problem has %d terms", c.Terms)
	case c.ShardSizes != nil && (len(c.ShardSizes) != 1+constraints || slices.Min(c.ShardSizes) < 0):
		return fmt.Errorf("ShardSizes must give a count, not negative, for the objective and each of %d constraints", constraints)
	case c.ExactRows != nil && len(c.ExactRows) != constraints:
		return fmt.Errorf("ExactConstraints gives %d flags for %d constraints", len(c.ExactRows), constraints)
	case c.JacobianProduct == nil && c.JacobianPattern == nil:
		if err := CheckJacobianSize(c.Variables, constraints); err != nil {
			return err
		}
	}
	return cmp.Or(c.JacobianPattern.CheckJacobian(constraints, c.Variables), c.HessianPattern.CheckHessian(c.Variables))
}

// Counts tallies calls.
type Counts struct {
	Samples, Gradients, FullGradients, Constraints, Jacobians, ConstraintSamples, Probes int64
}

// Ledger is all of an oracle's state that a run's future depends on.
type Ledger struct {
	Counts
	Draws uint64 // batches drawn besides those of the iterations
	// Random is set once a gradient has read its batch's stream.
	Random bool
}

// Oracle evaluates one problem for one run.
type Oracle struct {
	N, Equalities, M int // M counts all constraints
	Terms            int // over all ranks; 0 if the sum is not finite
	Ledger
	// SampleRows makes [Oracle.Lagrangian] sample constraints that it could evaluate exactly.
	SampleRows bool

	caller
	calls       Callbacks
	gradient    lagrangianFunc // calls.Gradient, for the crew
	allExact    bool           // ExactRows marks every constraint
	noFullData  bool           // Constraints has declined
	space       lagrangianSpace
	entries     []float64    // of the sparse Jacobian
	differences *differences // nil if the problem gives every derivative
	notFinite   error        // the last of a callback that stood for NaN
	matrix      mat.Dense
	unit        []float64
	splitter    *prox.Splitter
	crew        *crew
	ranks       *ranks
}

// New returns an oracle. With a group, [Oracle.Join] must come next.
func New(calls Callbacks, seed uint64, group Communicator) *Oracle {
	o := &Oracle{
		N: calls.Variables, Equalities: calls.Equalities, M: calls.Equalities + calls.Inequalities,
		Terms: calls.Terms, calls: calls, allExact: calls.ExactRows != nil && !slices.Contains(calls.ExactRows, false),
	}
	o.space.exact.Values, o.space.zeros = make([]float64, o.M), make([]float64, o.M)
	if calls.WithScheme != nil {
		o.differences = new(differences)
		o.calls = calls.WithScheme(&o.differences.Scheme)
	}
	if group != nil {
		o.ranks = newRanks(group)
		seed += Mix(uint64(group.Rank())) - Mix(0)
	}
	o.stream = newStream(seed)
	o.splitter = prox.NewSplitter(o.N, o.Prox, o.Project)
	if calls.Workers > 0 {
		o.crew = &crew{workers: calls.Workers, seed: seed}
		o.gradient = func(grad, _, x *mat.VecDense, _ float64, _ *mat.VecDense, batch Batch) error {
			return o.calls.Gradient(grad, x, batch)
		}
	}
	return o
}

// Archive lists the state to store.
func (o *Oracle) Archive(a *archive.Archive) {
	for _, count := range []*int64{&o.Samples, &o.Gradients, &o.FullGradients, &o.Constraints, &o.Jacobians} {
		archive.Count(a, "oracle.counts", count)
	}
	a.Word("oracle.draws", &o.Draws)
	a.Bool("oracle.random", &o.Random)
}

// Gradient sets dst to the mean gradient over a batch.
func (o *Oracle) Gradient(dst, x []float64, draw Draw) error {
	clear(dst)
	return o.GradientIntoZeros(dst, x, draw)
}

// GradientIntoZeros is [Oracle.Gradient] for a dst that is already zero.
func (o *Oracle) GradientIntoZeros(dst, x []float64, draw Draw) (err error) {
	o.Samples += int64(draw.Size)
	o.Gradients++
	var random bool
	o.survey(x, draw)
	switch {
	case o.ranks != nil && o.ranks.shares[0] == 0: // this rank has no rows to draw
	case o.crew != nil && draw.Size >= 2*smallestPart:
		random, err = o.crew.run(dst, nil, pass{function: o.gradient, x: x}, draw)
	default:
		err = o.calls.Gradient(o.dst.of(dst), o.x.of(x), o.stream.batch(draw))
		o.dst.collect(dst)
		random = o.stream.used
	}
	o.Random = o.Random || random
	if err == nil && o.ranks == nil && o.differences == nil {
		return nil
	}
	return o.finish("Gradient", err, dst, objectiveShare)
}

// FullGradient sets dst to a finite sum's gradient, and returns its objective or NaN.
func (o *Oracle) FullGradient(dst, x []float64) (objective float64, err error) {
	o.Samples += int64(o.Terms)
	o.FullGradients++
	clear(dst)
	if o.calls.Terms > 0 {
		if objective, err = o.calls.FullGradient(o.dst.of(dst), o.x.of(x)); err != nil {
			objective = math.NaN()
		}
		o.dst.collect(dst)
	}
	if err = o.finish("FullGradient", err, dst, objectiveShare); err != nil {
		return math.NaN(), err
	}
	return o.combineValue(objective)
}

// Objective returns the objective on a batch, over all ranks, or NaN if the
// problem gives no values.
func (o *Oracle) Objective(x []float64, draw Draw) (float64, error) {
	value, err := o.LocalObjective(x, draw)
	if err != nil {
		return value, err
	}
	return o.combineValue(value)
}

// LocalObjective is [Oracle.Objective] on this rank's shard, without the others.
func (o *Oracle) LocalObjective(x []float64, draw Draw) (float64, error) {
	if o.calls.Objective == nil || (o.ranks != nil && o.ranks.shares[0] == 0) {
		return math.NaN(), nil
	}
	value, err := o.calls.Objective(o.x.of(x), o.stream.batch(draw))
	switch {
	case declined(err):
		o.calls.Objective = nil
		return math.NaN(), nil
	case o.absorb(err) != nil:
		return math.NaN(), fmt.Errorf("callback Objective: %w", err)
	case err != nil:
		return math.NaN(), nil
	}
	return value, nil
}

// Parts returns what Prox and Project are made of, or nil if that is not known.
func (o *Oracle) Parts() *prox.Parts { return o.calls.Parts }

// Prox applies the prox of step·h to x.
func (o *Oracle) Prox(x []float64, step float64) {
	o.calls.Prox(o.x.of(x), step)
	o.x.collect(x)
}

// Project moves x to the nearest point of the set.
func (o *Oracle) Project(x []float64) {
	o.calls.Project(o.x.of(x))
	o.x.collect(x)
}

// JointProx solves step (5). On entry x is a copy of point; moved is false only
// if it still is.
func (o *Oracle) JointProx(x, point []float64, step float64) (moved bool) {
	if o.calls.JointProx == nil {
		return o.splitter.Apply(x, point, step)
	}
	o.calls.JointProx(o.x.of(x), step)
	o.x.collect(x)
	return true
}

// finish names a callback's error, or combines its result across the ranks.
func (o *Oracle) finish(name string, err error, values []float64, by weighting) error {
	o.countProbes()
	switch err = o.absorb(err, values); {
	case err != nil:
		return fmt.Errorf("callback %s: %w", name, err)
	case o.ranks == nil:
		return nil
	}
	return o.reduce(values, by)
}

// combineValue returns the mean of an objective value over the ranks.
func (o *Oracle) combineValue(value float64) (float64, error) {
	if o.ranks == nil {
		return value, nil
	}
	o.ranks.scalar[0] = value
	err := o.reduce(o.ranks.scalar[:], objectiveShare)
	return o.ranks.scalar[0], err
}
