package ad

import (
	"cmp"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
)

// fusedProblem is a problem with constraints in its Sample or Term.
type fusedProblem struct{ *problem }

var (
	_ mlalm.LagrangianSampler = fusedProblem{}
	_ mlalm.PartialSampler    = fusedProblem{}
)

func (p fusedProblem) SampleLagrangian(grad, values, x *mat.VecDense, weight float64, w *mat.VecDense, batch mlalm.Batch) error {
	if grad == nil {
		weight, w = 0, nil
	}
	_, err := p.answer(grad, values, x, weight, w, batch)
	return err
}

func (p fusedProblem) ExactConstraints() []bool {
	if !p.exact.hasRows() {
		return nil
	}
	exact := make([]bool, p.equalities+p.inequalities)
	for _, at := range p.exact.places {
		exact[at] = true
	}
	return exact
}

func (p fusedProblem) LinearizeExact(values *mat.VecDense, jacobian *mat.Dense, x *mat.VecDense) error {
	var r request
	rows := p.equalities + p.inequalities
	if err := cmp.Or(p.at(&r, x), view(&r.values, values, rows)); err != nil {
		return err
	}
	if _, err := p.evaluateExact(&r); err != nil || jacobian == nil {
		return err
	}
	r.values = nil
	return p.eachRow(jacobian, func(row, unit *mat.VecDense) error {
		if err := cmp.Or(view(&r.grad, row, p.variables), view(&r.w, unit, rows)); err != nil {
			return err
		}
		_, err := p.evaluateExact(&r)
		return err
	})
}
