package classify

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/models/network"
	"github.com/mlalm-go/mlalm/internal/models/rates"
)

// problem is the mean loss and the ridge, with an inequality for each row of the
// table. A row gives its true value, and its stand-in's gradient.
//
// A rank's values are scaled so that their mean over the ranks, weighted by rows,
// is the true one. Every constraint thus rests on all of a shard.
type problem struct {
	*examples
	fit        subset // the rows to train on
	shape      network.Shape
	variables  int
	ridge      float64
	aims       []float64 // the limits in training
	limitsLoss bool
	lossPull   []float64 // the weight of each cell's loss in the objective

	mu             sync.Mutex // for all below, and the scorer
	sampler        sampler
	wholeShares    []float64
	tally, pull    rates.Tally
	rates, weights []float64
}

// prepare readies the problem, once its rows are chosen.
func (p *problem) prepare() {
	p.lossPull = make([]float64, p.Cells())
	for cell, count := range p.fit.counts {
		// Held rows either come from all cells alike, and must not be looked at, or
		// from some classes, which keep their weight.
		if p.lossPull[cell] = 1 / p.fit.total; count > 0 && !p.HasGap() {
			p.lossPull[cell] = p.all.counts[cell] / p.all.total / count
		}
	}
	p.limitsLoss = slices.ContainsFunc(p.limits, func(l Limit) bool { return l.Measure.isLoss() })
	p.sampler = newSampler(&p.fit)
	p.wholeShares = slices.Repeat([]float64{p.fit.total / float64(max(len(p.fit.rows), 1))}, p.Cells())
	p.tally, p.pull = p.NewTally(), p.NewTally()
	p.rates, p.weights = make([]float64, len(p.Rates)), make([]float64, len(p.Rates))
}

// call is what one method of the problem asks for. Any vector but x may be nil.
type call struct {
	x, gradient, values *mat.VecDense
	weight              float64 // of the objective, in the gradient
	w                   *mat.VecDense
	batch               *mlalm.Batch // nil for all rows
	objective           bool         // is wanted
}

// evaluate returns the objective, if that is wanted.
func (p *problem) evaluate(c call) (objective float64, err error) {
	if err := p.check(c); err != nil {
		return 0, named(err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	run := pass{rows: p.fit.rows, shares: p.wholeShares, gradient: entries(c.gradient), pull: p.pull, standIn: weightedLoss, ridge: c.weight * p.ridge}
	run.lossless = !c.objective && !p.limitsLoss
	if c.batch != nil {
		run.rows, run.shares = p.sampler.draw(c.batch.Size, c.batch.Rand)
	}
	if run.gradient != nil {
		clear(p.pull)
		clear(p.weights)
		floats.ScaleTo(p.pull.Of(rates.Loss), c.weight, p.lossPull)
		for i, w := range entries(c.w) {
			if p.Rows[i].Spread(p.weights, w); p.limits[p.Rows[i].Limit].Measure == ClassError {
				run.ridge += w * p.ridge // the stand-in is a loss too, and would else drown the ridge
			}
		}
		p.Spread(p.pull, p.weights, p.fit.sizes)
	}
	p.net.Load(entries(c.x))
	finite := p.run(p.tally, run)
	p.Read(p.rates, p.tally, p.fit.sizes)
	values := entries(c.values)
	for i := range values {
		if values[i] = p.Rows[i].Value(p.rates) - p.aims[p.Rows[i].Limit]; !finite {
			values[i] = math.NaN()
		}
	}
	if c.objective {
		objective = floats.Dot(p.lossPull, p.tally.Of(rates.Loss)) + p.ridge*p.shape.SquaredNorm(entries(c.x))/2
	}
	return objective, nil
}

func (p *problem) check(c call) error {
	fits := func(v *mat.VecDense, length int) bool {
		return v == nil || v.Len() == length && (length < 2 || v.RawVector().Inc == 1)
	}
	switch {
	case c.x == nil || !fits(c.x, p.variables) || !fits(c.gradient, p.variables):
		return fmt.Errorf("the problem needs points and gradients of %d entries, with unit stride", p.variables)
	case !fits(c.values, len(p.Rows)) || !fits(c.w, len(p.Rows)):
		return fmt.Errorf("the problem needs values and multipliers of %d entries, with unit stride", len(p.Rows))
	case c.batch != nil && (c.batch.Size < 1 || c.batch.Rand == nil):
		return errors.New("a Batch needs a positive Size and a Rand")
	}
	return nil
}

func entries(v *mat.VecDense) []float64 {
	if v == nil || v.IsEmpty() {
		return nil
	}
	return v.RawVector().Data[:v.Len()]
}

func (p *problem) do(c call) error {
	_, err := p.evaluate(c)
	return err
}

func (p *problem) Dims() (variables, equalities, inequalities int) {
	return p.variables, 0, len(p.Rows)
}
func (p *problem) Prox(*mat.VecDense, float64) {}
func (p *problem) Project(*mat.VecDense)       {}
func (p *problem) Terms() int                  { return len(p.fit.rows) }

func (p *problem) ShardSizes() (objective int, constraints []int) {
	return p.Terms(), slices.Repeat([]int{p.Terms()}, len(p.Rows))
}

func (p *problem) SampleLagrangian(grad, values, x *mat.VecDense, weight float64, w *mat.VecDense, batch mlalm.Batch) error {
	return p.do(call{x: x, gradient: grad, values: values, weight: weight, w: w, batch: &batch})
}

func (p *problem) Gradient(dst, x *mat.VecDense, batch mlalm.Batch) error {
	return p.do(call{x: x, gradient: dst, weight: 1, batch: &batch})
}

func (p *problem) Objective(x *mat.VecDense, batch mlalm.Batch) (float64, error) {
	return p.evaluate(call{x: x, batch: &batch, objective: true})
}

// FullGradient withholds the objective under a limit on a rate. Training then
// trades loss for accuracy, and a solver that chose among its points by their loss
// would go back to a poor one.
func (p *problem) FullGradient(dst, x *mat.VecDense) (float64, error) {
	if slices.ContainsFunc(p.limits, func(l Limit) bool { return !l.Measure.isLoss() }) {
		return math.NaN(), p.do(call{x: x, gradient: dst, weight: 1})
	}
	return p.evaluate(call{x: x, gradient: dst, weight: 1, objective: true})
}

func (p *problem) Constraints(dst, x *mat.VecDense) error { return p.do(call{x: x, values: dst}) }

func (p *problem) SampleConstraints(dst, x *mat.VecDense, batch mlalm.Batch) error {
	return p.do(call{x: x, values: dst, batch: &batch})
}

func (p *problem) JacobianProduct(dst, x, w *mat.VecDense) error {
	return p.do(call{x: x, gradient: dst, w: w})
}

func (p *problem) SampleJacobianProduct(dst, x, w *mat.VecDense, batch mlalm.Batch) error {
	return p.do(call{x: x, gradient: dst, w: w, batch: &batch})
}

func (p *problem) Jacobian(dst *mat.Dense, x *mat.VecDense) error {
	if dst == nil || dst.RawMatrix().Rows != len(p.Rows) {
		return fmt.Errorf("classify: the problem's Jacobian has %d rows", len(p.Rows))
	}
	for i := range p.Rows {
		w := mat.NewVecDense(len(p.Rows), nil)
		w.SetVec(i, 1)
		if err := p.JacobianProduct(dst.RowView(i).(*mat.VecDense), x, w); err != nil {
			return err
		}
	}
	return nil
}
