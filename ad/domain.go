package ad

import (
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
)

// domain is a model's regularizer and set, which leave the thresholds free.
type domain struct {
	regularizer     mlalm.Regularizer
	set             mlalm.Set
	own, thresholds int           // the numbers of variables
	base            mlalm.Problem // over the model's own variables, for its operators alone
}

func newDomain(m *Model) (domain, error) {
	base, err := mlalm.NewProblem(mlalm.Functions{
		Variables: len(m.Start), Gradient: func(_, _ []float64) {}, Regularizer: m.Regularizer, Set: m.Set,
	})
	return domain{regularizer: m.Regularizer, set: m.Set, own: len(m.Start), base: base}, err
}

func (d *domain) head(x *mat.VecDense) *mat.VecDense {
	if x.Len() == d.own {
		return x
	}
	return x.SliceVec(0, d.own).(*mat.VecDense)
}

func (d *domain) Prox(x *mat.VecDense, step float64) { d.base.Prox(d.head(x), step) }

func (d *domain) Project(x *mat.VecDense) { d.base.Project(d.head(x)) }

func (d *domain) JointProx(x *mat.VecDense, step float64) {
	d.base.(mlalm.JointProxer).JointProx(d.head(x), step)
}

func (d *domain) Parts() (h mlalm.Regularizer, set mlalm.Set) {
	if d.thresholds == 0 {
		return d.regularizer, d.set
	}
	if d.regularizer != nil {
		h = headRegularizer{d.regularizer, d.own}
	}
	if d.set != nil {
		set = mlalm.Product(mlalm.Block{Size: d.own, Set: d.set}, mlalm.Block{Size: d.thresholds})
	}
	return h, set
}

// headRegularizer acts on the first variables alone.
type headRegularizer struct {
	inner mlalm.Regularizer
	size  int
}

func (h headRegularizer) Value(x []float64) float64 { return h.inner.Value(x[:h.size]) }

func (h headRegularizer) Prox(x []float64, step float64) { h.inner.Prox(x[:h.size], step) }
