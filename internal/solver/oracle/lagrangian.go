package oracle

import (
	"errors"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// mostRowEntries is the size up to which [Oracle.Lagrangian] takes exact values
// and rows in one call, where products would also serve.
const mostRowEntries = 1 << 20

// lagrangianSpace is the scratch of [Oracle.Lagrangian].
type lagrangianSpace struct {
	exact       Linearization // its Values also take those that nobody asked for
	zeros, pull []float64
	agreed      bool // every rank knows whether the fused pass declines
}

// HasFused reports whether objective and constraints come from one pass, as far as is known.
func (o *Oracle) HasFused() bool { return o.calls.SampleLagrangian != nil }

// Lagrangian sets values to the constraints at x, and grad to the gradient of
// weight·f + w·c. Either may be nil, and a nil w is zero.
//
// The fused pass gives both from one batch. Without it the objective's gradient,
// the values and the product each have samples of their own, and the constraints
// are exact unless SampleRows is set or the problem has no exact ones.
func (o *Oracle) Lagrangian(grad, values, x []float64, weight float64, w []float64, draw Draw) error {
	if served, err := o.fused(grad, values, x, weight, w, draw); served {
		return err
	}
	if clear(grad); grad != nil && weight != 0 {
		if err := o.GradientIntoZeros(grad, x, draw); err != nil {
			return err
		}
		if weight != 1 {
			kernel.ScaleTo(grad, weight, grad)
		}
	}
	var pull []float64
	if grad != nil && slices.ContainsFunc(w, func(v float64) bool { return v != 0 }) {
		o.space.pull = kernel.Resize(o.space.pull, o.N)
		pull = o.space.pull
	}
	if o.M == 0 || (values == nil && pull == nil) {
		return nil
	}
	err := ErrNoFullData
	if !o.CanSample() || (!o.SampleRows && !o.noFullData) {
		err = o.exactTerms(pull, values, x, w)
	}
	if errors.Is(err, ErrNoFullData) {
		err = o.sampledTerms(pull, values, x, w, draw)
	}
	if err == nil && pull != nil {
		kernel.Axpy(grad, 1, pull)
	}
	return err
}

// exactTerms sets values to c(x) and pull to Jᵀw. Either may be nil.
func (o *Oracle) exactTerms(pull, values, x, w []float64) error {
	l := &o.space.exact
	l.known = false
	// Only Constraints tells whether a problem that can sample has full data.
	if values != nil || !o.HasProduct() || o.CanSample() {
		if err := o.Evaluate(l, x, pull != nil && o.M <= mostRowEntries/o.N); err != nil {
			return err
		}
		copy(values, l.Values)
	}
	if pull == nil {
		return nil
	}
	return o.Pull(pull, l, x, w)
}

// sampledTerms is exactTerms on two batches that derive from draw.
func (o *Oracle) sampledTerms(pull, values, x, w []float64, draw Draw) error {
	if values != nil {
		if err := o.SampleValues(values, x, draw.derive(valuesBranch, draw.Size)); err != nil {
			return err
		}
	}
	if pull == nil {
		return nil
	}
	return o.SamplePull(pull, x, w, draw.derive(productBranch, draw.Size))
}

// fused makes the fused pass, unless there is none or it declines.
func (o *Oracle) fused(grad, values, x []float64, weight float64, w []float64, draw Draw) (served bool, err error) {
	if !o.HasFused() {
		return false, nil
	}
	into := values
	if into == nil {
		into = o.space.exact.Values
	}
	if w == nil {
		w = o.space.zeros
	}
	clear(grad)
	clear(into)
	request := pass{o.calls.SampleLagrangian, x, o.localWeight(weight), o.localWeights(w)}
	var random bool
	if grad != nil {
		o.survey(x, draw)
	}
	switch {
	case o.idle():
	case o.crew != nil && draw.Size >= 2*smallestPart:
		random, err = o.crew.run(grad, into, request, draw)
	default:
		random, err = o.call(grad, into, request, draw)
	}
	err = o.absorb(err, grad, into)
	if absent, failure := o.agreeOnFused(err); absent || failure != nil {
		return !absent, failure
	}
	o.countFused(grad != nil, draw)
	o.Random = o.Random || (random && grad != nil && weight != 0)
	if err != nil || grad != nil {
		err = o.finish("SampleLagrangian", err, grad, plainSum)
	}
	if err == nil && len(values) > 0 {
		err = o.finish("SampleLagrangian", nil, values, rowShares)
	}
	return true, err
}

// agreeOnFused forgets the fused pass if its first call declines on any rank,
// as a rank without rows makes no call.
func (o *Oracle) agreeOnFused(cause error) (absent bool, err error) {
	if o.space.agreed || (cause != nil && !declined(cause)) {
		return false, nil
	}
	o.space.agreed = true
	all, err := o.Poll(Votes{declined(cause)})
	if all[0] {
		o.calls.SampleLagrangian = nil
	}
	return all[0], err
}

func (o *Oracle) countFused(gradient bool, draw Draw) {
	o.Samples += int64(draw.Size)
	if gradient {
		o.Gradients++
	}
	if o.M > 0 {
		o.Constraints++
		o.ConstraintSamples += int64(draw.Size)
	}
	o.countProbes()
}

// lagrangianFunc is the fused pass. A Gradient is one that ignores the constraints.
type lagrangianFunc = func(grad, values, x *mat.VecDense, weight float64, w *mat.VecDense, batch Batch) error

// pass is a call of a lagrangianFunc, but for its outputs and its batch.
type pass struct {
	function lagrangianFunc
	x        []float64
	weight   float64
	w        []float64
}

// caller is what one goroutine needs to make a call.
type caller struct {
	stream            *stream
	dst, values, x, w views
}

// call makes the pass into zeros, and reports whether it read its stream.
func (c *caller) call(grad, values []float64, p pass, draw Draw) (random bool, err error) {
	err = p.function(c.dst.orNil(grad), c.values.orNil(values), c.x.of(p.x), p.weight, c.w.orNil(p.w), c.stream.batch(draw))
	if len(grad) > 0 {
		c.dst.collect(grad)
	}
	if len(values) > 0 {
		c.values.collect(values)
	}
	return c.stream.used, err
}
