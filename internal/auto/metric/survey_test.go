package metric_test

import (
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm/internal/auto/metric"
	"github.com/mlalm-go/mlalm/internal/auto/parttest"
)

// stretched is Σ (x_j/length_j - 1)²/2 from zero. A variable without a length is not in it.
func stretched(variables int, lengths ...float64) parttest.Problem {
	return parttest.Problem{Start: make([]float64, variables), Gradient: func(dst, x []float64) {
		for j, length := range lengths {
			dst[j] = (x[j]/length - 1) / length
		}
	}}
}

func surveyed(t *testing.T, p parttest.Problem) (units []float64, changed bool) {
	s := p.State(t)
	changed, err := metric.Survey(s, metric.Gross, nil)
	parttest.Must(t, err)
	return s.Units.Copy(), changed
}

func TestSurveyFindsEachVariablesLength(t *testing.T) {
	inRow, far := stretched(2, 1), stretched(2)
	inRow.Equalities, inRow.Rows = 1, append(inRow.Rows, parttest.Plane(-1, 1, 1e-6))
	far.Equalities, far.Rows = 1, append(far.Rows, parttest.Plane(-1e9, 1, 1))
	for name, c := range map[string]struct {
		problem parttest.Problem
		lengths []float64
	}{
		"some long":              {stretched(3, 1, 1e3, 1e6), []float64{1, 1e3, 1e6}},
		"all short":              {stretched(2, 1e-6, 1e-6), []float64{1e-6, 1e-6}},
		"short and long":         {stretched(3, 1e-5, 1, 1e5), []float64{1e-5, 1, 1e5}},
		"only in a row":          {inRow, []float64{1, 1e6}},
		"a far-off feasible set": {far, []float64{1e9, 1e9}},
	} {
		units, changed := surveyed(t, c.problem)
		if shares := floats.DivTo(slices.Clone(units), units, c.lengths); !changed || slices.Min(shares) < 1e-2 || slices.Max(shares) > 1e2 {
			t.Errorf("%s: the units are %.2g, want about %.2g", name, units, c.lengths)
		}
	}
}

func TestSurveyLeavesFairUnitsAndKeepsWithinBounds(t *testing.T) {
	if units, changed := surveyed(t, stretched(3, 1, 2, 3)); changed {
		t.Errorf("fair units became %v", units)
	}
	narrow := stretched(2, 1, 1e6)
	narrow.Bound = 50
	if units, _ := surveyed(t, narrow); units[1] <= 1 || units[1] > 2*narrow.Bound {
		t.Errorf("the units are %v", units)
	}
}
