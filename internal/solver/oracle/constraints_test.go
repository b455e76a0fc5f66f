package oracle

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
)

func TestRowsAndPullInEveryExactForm(t *testing.T) {
	for _, forms := range everyForm {
		o, l, pull := New(toy(1, false, forms), 1, nil), Linearization{Values: stale(2)}, stale(2)
		err := o.Evaluate(&l, toyX, false)
		if strings.Contains(forms, "no-data") {
			if !errors.Is(err, ErrNoFullData) {
				t.Errorf("%s: got error %v", forms, err)
			}
			continue
		}
		expect(t, forms+" values", err, l.Values, toyValues...)
		expect(t, forms+" pull", o.Pull(pull, &l, toyX, toyW), pull, toyPull...)
		if forms == "sparse" && l.Rows != nil {
			t.Error("a sparse product took a dense Jacobian")
		}
		err = o.Rows(&l, toyX)
		expect(t, forms+" rows", err, l.Rows, toyRows...)
		expect(t, forms+" pull from rows", o.Pull(pull, &l, toyX, toyW), pull, toyPull...)
	}
}

func TestExactRows(t *testing.T) {
	mixed := toy(1, true, "sampled no-data")
	mixed.ExactRows = []bool{false, true}
	mixed.LinearizeExact = func(values *mat.VecDense, jacobian *mat.Dense, x *mat.VecDense) error {
		if values.SetVec(1, x.AtVec(1)*x.AtVec(1)); jacobian != nil {
			jacobian.Set(1, 1, 2*x.AtVec(1))
		}
		return nil
	}
	for name, c := range map[string]struct {
		calls Callbacks
		exact [2]bool
		want  []float64
	}{
		"mixed":   {mixed, [2]bool{false, true}, []float64{0, 9, 0, 0, 0, 6}},
		"sampled": {toy(1, true, "sampled no-data"), [2]bool{}, make([]float64, 6)},
		"exact":   {toy(1, true, "linearize"), [2]bool{true, true}, slices.Concat(toyValues, toyRows)},
	} {
		o, got, values := New(c.calls, 1, nil), stale(6), stale(2)
		expect(t, name, o.EvaluateExactRows(got[:2], got[2:], toyX), got, c.want...)
		expect(t, name+" values", o.EvaluateExactRows(values, nil, toyX), values, c.want[:2]...)
		if exact := [2]bool{o.ExactRow(0), o.ExactRow(1)}; exact != c.exact || o.ConstraintSamples > 0 {
			t.Errorf("%s: exact rows %v, after %d samples", name, exact, o.ConstraintSamples)
		}
	}
}

func TestValidateNamesTheMistake(t *testing.T) {
	const many = 100_000
	for want, c := range map[string]Callbacks{
		"0 variables":                            {},
		"-1 equalities":                          {Variables: 1, Equalities: -1},
		"needs 80 GB":                            {Variables: many, Equalities: many},
		"1 flags for 2":                          {Variables: 1, Equalities: 2, ExactRows: []bool{true}},
		"2 rows but 1 columns":                   {Variables: 3, Equalities: 2, JacobianPattern: NewPattern([]int{0, 1}, []int{0})},
		"entry 1 of JacobianPattern is at row 2": {Variables: 3, Equalities: 2, JacobianPattern: NewPattern([]int{0, 2}, []int{0, 0})},
		"column 3, out of range":                 {Variables: 3, Equalities: 2, JacobianPattern: NewPattern([]int{0}, []int{3})},
		"column -1, out of range":                {Variables: 3, HessianPattern: NewPattern([]int{0}, []int{-1})},
		"above the diagonal":                     {Variables: 3, HessianPattern: NewPattern([]int{0}, []int{1})},
	} {
		expectError(t, c.Validate(), want)
	}
	sparse := Callbacks{Variables: many, Equalities: many, JacobianPattern: NewPattern([]int{many - 1}, []int{many - 1})}
	if err := sparse.Validate(); err != nil {
		t.Error(err)
	}
}
