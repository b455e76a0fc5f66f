package step_test

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm/internal/auto/parttest"
	"github.com/mlalm-go/mlalm/internal/auto/step"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/domain"
)

// cube returns the domain |x_j| ≤ 1 of three variables.
func cube(t *testing.T) *domain.Domain {
	return parttest.Problem{Start: make([]float64, 3), Bound: 1, Gradient: func(_, _ []float64) {}}.State(t).Domain
}

// The nearest point of a·d = -c is d = -c·Ca/(aᵀCa), over the variables that no bound holds.
func TestProjectionIsTheNearestPointInItsMetric(t *testing.T) {
	for name, c := range map[string]struct {
		equalities         int
		values, rows, want []float64
	}{
		"an equation":          {1, []float64{-0.7}, []float64{1, 1, 1}, []float64{0.1, 0.2, 0.4}},
		"in a small unit":      {1, []float64{-0.7e-9}, []float64{1e-9, 1e-9, 1e-9}, []float64{0.1, 0.2, 0.4}},
		"against a bound":      {1, []float64{-2.2}, []float64{1, 1, 1}, []float64{0.4, 0.8, 1}},
		"a slack inequality":   {0, []float64{-0.7}, []float64{1, 1, 1}, []float64{0, 0, 0}},
		"one that turns tight": {1, []float64{-0.7, -0.1}, []float64{1, 1, 1, 0, 0, 1}, []float64{0.2, 0.4, 0.1}},
		"a repeated row":       {2, []float64{0.3, 0.6}, []float64{1, 1, 0, 2, 2, 0}, []float64{-0.1, -0.2, 0}},
	} {
		p := step.Projection{Domain: cube(t), Equalities: c.equalities, Compliance: []float64{1, 2, 4}}
		if got := p.Onto(make([]float64, 3), c.values, c.rows); !floats.EqualApprox(got, c.want, 1e-6) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestProjectionMovesAlongAForce(t *testing.T) {
	p, move := step.Projection{Domain: cube(t), Compliance: []float64{1, 2, 4}}, make([]float64, 3)
	if p.Move(move, []float64{0, 0.5, 0.5}, []float64{0.25, 0.25, -1}); !slices.Equal(move, []float64{-0.25, -0.5, 0.5}) {
		t.Error(move)
	}
}

func TestShunnedBoundIsApproachedButNeverReached(t *testing.T) {
	d, x, inf := cube(t), make([]float64, 3), math.Inf(1)
	b := step.NewBounds(d)
	if b.Shun(x, []float64{-1, 0.5, 1}, []float64{1, inf, 1}) {
		t.Error("a bound is shunned where the gradient is finite")
	}
	if !b.Shun(x, []float64{-1, 1, 1}, []float64{-inf, math.NaN(), 1}) || b.Lower[1] != -1 || b.Upper[2] != 1 || d.Lower[0] != -1 || d.Upper[1] != 1 {
		t.Errorf("the bounds are %v and %v, and the set's %v and %v", b.Lower, b.Upper, d.Lower, d.Upper)
	}
	restored := step.NewBounds(d)
	parttest.Copy(t, func(a *archive.Archive) { restored.Archive(a, x) }, func(a *archive.Archive) { b.Archive(a, x) })
	for range 100 {
		x[0], x[1] = restored.Lower[0], restored.Upper[1]
		restored.Follow(x)
	}
	if !(x[0] > -1 && x[0] < -1+1e-12 && x[1] < 1 && x[1] > 1-1e-12) {
		t.Errorf("x has come to %v", x)
	}
	ratios := make([]float64, 3)
	if b.Approaches([]float64{0, 0, 0}, []float64{-0.5, -0.5, 0.5}, func(j int, ratio float64) { ratios[j] = ratio }); !slices.Equal(ratios, []float64{0.5, 1.5, 0}) {
		t.Errorf("the distances have changed by %v", ratios)
	}
}
