package ad

import (
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
)

// domain is the model's regularizer and set, which leave the thresholds free.
type domain struct {
	regularizer mlalm.Regularizer
	set         mlalm.Set
	own         int           // the number of the model's own variables
	base        mlalm.Problem // over those, for its operators alone
}

// confine checks the model's regularizer and set, and extends them to all the variables.
func (p *problem) confine(variables int) (err error) {
	m := &p.model
	p.variables, p.own, p.regularizer, p.set = variables, len(m.Start), m.Regularizer, m.Set
	if p.base == nil {
		p.base, err = mlalm.NewProblem(mlalm.Functions{Variables: p.own, Gradient: func(_, _ []float64) {}, Regularizer: m.Regularizer, Set: m.Set})
	}
	return err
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
