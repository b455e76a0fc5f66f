package derivative_test

import (
	"errors"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/derivative"
	"github.com/mlalm-go/mlalm/internal/numerics/prox"
)

// claim is the true one for (Σ sin x_j, Σ x_j²) at x, with no set.
func claim(x ...float64) derivative.Claim {
	jacobian := mat.NewDense(2, len(x), nil)
	for j, v := range x {
		jacobian.SetCol(j, []float64{math.Cos(v), 2 * v})
	}
	return derivative.Claim{X: x, Jacobian: jacobian, Project: func([]float64) {}, Values: func(dst, x []float64) error {
		for _, v := range x {
			dst[0], dst[1] = dst[0]+math.Sin(v), dst[1]+v*v
		}
		return nil
	}}
}

// expectBlame checks that c passes as it is, and fails at the entry once that is spoiled.
func expectBlame(t *testing.T, c derivative.Claim, row, column int, by float64) *derivative.Mismatch {
	t.Helper()
	if wrong, err := c.Check(); wrong != nil || err != nil {
		t.Fatalf("a true claim gave %+v and error %v", wrong, err)
	}
	c.Jacobian.Set(row, column, c.Jacobian.At(row, column)+by)
	wrong, err := c.Check()
	if err != nil || wrong == nil || wrong.Row != row || wrong.Column != column {
		t.Fatalf("got %+v and error %v, want row %d, column %d", wrong, err, row, column)
	}
	return wrong
}

func TestNamesTheEntryAndItsTrueValue(t *testing.T) {
	wrong := expectBlame(t, claim(0.3, -2, 40), 1, 1, 1e-3)
	if math.Abs(wrong.Estimated+4) > 1e-6 || wrong.Claimed != -4+1e-3 || wrong.Oblique {
		t.Errorf("got %+v", wrong)
	}
}

func TestSearchesInsideGroups(t *testing.T) {
	expectBlame(t, claim(slices.Repeat([]float64{0.7}, 1500)...), 0, 1234, 0.01)
}

func TestStaysInsideTheSet(t *testing.T) {
	c := claim(0.2, 0.8, 0)
	values := c.Values
	c.Project, c.Values = prox.Simplex(1).Project, func(dst, x []float64) error {
		if slices.Min(x) < 0 || math.Abs(x[0]+x[1]+x[2]-1) > 1e-14 {
			t.Errorf("a probe at %v", x)
		}
		return values(dst, x)
	}
	if wrong := expectBlame(t, c, 0, 2, 0.1); !wrong.Oblique {
		t.Error("a simplex moved one variable alone")
	}
}

func TestTakesTheRegularizerOutOfTheValues(t *testing.T) {
	c, h := claim(0.3, 0, -1), prox.L1(5)
	values := c.Values
	c.Jacobian, c.Prox = c.Jacobian.Slice(0, 1, 0, 3).(*mat.Dense), h.Prox
	c.Values = func(dst, x []float64) error {
		both := make([]float64, 2)
		err := values(both, x)
		dst[0] = both[0] + h.Value(x)
		return err
	}
	expectBlame(t, c, 0, 1, 0.01)
}

func TestAnErrorCountsOnlyIfNoStepEscapesIt(t *testing.T) {
	outside := errors.New("outside the domain")
	for room, want := range map[float64]error{1e-6: nil, 0: outside} {
		c := claim(1)
		values := c.Values
		c.Values = func(dst, x []float64) error {
			if math.Abs(x[0]-1) > room {
				return outside
			}
			return values(dst, x)
		}
		if wrong, err := c.Check(); wrong != nil || !errors.Is(err, want) {
			t.Errorf("with room %v: got %+v and error %v", room, wrong, err)
		}
	}
}
