package domain

import (
	"errors"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/prox"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

const n = 5

var (
	inf          = math.Inf(1)
	lower, upper = []float64{-inf, 0, -1e12, 2, -1e-9}, []float64{inf, inf, 3, 2, 1e-9}
	blocks       = prox.Product([]prox.Block{{Size: 2, Set: prox.Simplex(1)}, {Size: 1}, {Size: 2, Set: prox.Ball(nil, 1)}})
)

// explored returns the domain of these parts, which it must find by probing unless they are declared.
func explored(parts prox.Parts, declare bool) *Domain {
	calls := oracle.Callbacks{Variables: n, Prox: func(*mat.VecDense, float64) {}, Project: func(*mat.VecDense) {}}
	if parts.Regularizer != nil {
		calls.Prox = func(x *mat.VecDense, step float64) { parts.Regularizer.Prox(x.RawVector().Data, step) }
	}
	if parts.Set != nil {
		calls.Project = func(x *mat.VecDense) { parts.Set.Project(x.RawVector().Data) }
	}
	if declare {
		calls.Parts = &parts
	}
	o, x := oracle.New(calls, 0, nil), make([]float64, n)
	o.Project(x)
	return Explore(o, x)
}

func pooled(d *Domain) []float64 {
	values := []float64{1, 3, 5, 7, 9}
	d.Pool(values)
	return values
}

func TestProbesFindABox(t *testing.T) {
	for _, declare := range []bool{false, true} {
		if d := explored(prox.Parts{Set: prox.Box(lower, upper)}, declare); !d.Box() || d.Whole || !slices.Equal(d.Lower, lower) || !slices.Equal(d.Upper, upper) {
			t.Errorf("a box is %+v", d)
		}
		if d := explored(prox.Parts{}, declare); !d.Box() || !d.Whole || d.Regularized {
			t.Errorf("the whole space is %+v", d)
		}
		for _, parts := range []prox.Parts{{Set: prox.Ball(nil, 1e6)}, {Set: prox.Simplex(1)}, {Regularizer: prox.L1(1e-8)}} {
			if d := explored(parts, declare); d.Box() || d.Whole || d.Regularized != (parts.Regularizer != nil) {
				t.Errorf("%+v is %+v", parts, d)
			}
		}
	}
}

func TestProbesFindWhatIsCoupled(t *testing.T) {
	for name, c := range map[string]struct {
		parts prox.Parts
		want  []float64
	}{
		"L1 in a box": {prox.Parts{Regularizer: prox.L1(1), Set: prox.Box(lower, upper)}, []float64{1, 3, 5, 7, 9}},
		"blocks":      {prox.Parts{Set: blocks}, []float64{2, 2, 5, 8, 8}},
		"groups":      {prox.Parts{Regularizer: prox.GroupLasso(1, [][]int{{0, 3}, {1, 4}})}, []float64{4, 6, 5, 4, 6}},
		"a far ball":  {prox.Parts{Set: prox.Ball(nil, 1e6)}, []float64{5, 5, 5, 5, 5}},
	} {
		d := explored(c.parts, false)
		var restored *Domain
		err := archive.Restore(archive.Save(func(a *archive.Archive) { Archive(a, d, d.oracle) }), func(a *archive.Archive) { restored = Archive(a, nil, d.oracle) })
		if err != nil || !slices.Equal(pooled(d), c.want) || !slices.Equal(pooled(restored), c.want) || restored.Regularized != d.Regularized {
			t.Errorf("%s: pooled to %v, and to %v when restored with %v; want %v", name, pooled(d), pooled(restored), err, c.want)
		}
	}
}

// The closed form of declared parts is the truth for steps through the callbacks.
func TestStepEachAgreesWithTheClosedForm(t *testing.T) {
	for _, parts := range []prox.Parts{
		{Set: prox.Box(lower, upper)}, {Set: blocks}, {Regularizer: prox.L1(0.4), Set: blocks}, {Regularizer: prox.ElasticNet(0.4, 1), Set: prox.Box(lower, upper)},
	} {
		for _, weight := range []float64{0, 0.5} {
			d, own := explored(parts, false), []float64{0.3, 1.1, 2.9, 0.02, 7}
			steps := slices.Clone(own)
			d.Pool(steps)
			d.Round(steps)
			got, want, kept := []float64{0.9, 0.6, -2, 3, -4}, []float64{0.9, 0.6, -2, 3, -4}, slices.Clone(steps)
			d.StepEach(got, steps, d.Lower, d.Upper, weight)
			w := parts.Weighted(n)
			if w.Apply(want, slices.Clone(kept), w.Lower, w.Upper, weight); !floats.EqualApprox(got, want, 1e-9) {
				t.Errorf("%+v, weight %v: got %v, want %v", parts, weight, got, want)
			}
			if explored(parts, true).StepEach(got, steps, w.Lower, w.Upper, weight); !slices.Equal(steps, kept) {
				t.Errorf("%+v: the steps have changed from %v to %v", parts, kept, steps)
			}
		}
	}
}

func TestEnterRemovesRounding(t *testing.T) {
	x := []float64{0.5, -1e-17, 0.5 + 1e-12, 0, 0}
	if err := explored(prox.Parts{Set: prox.Simplex(1)}, true).Enter(x); err != nil || x[1] != 0 || x[3] != 0 || math.Abs(floats.Sum(x)-1) > 1e-15 {
		t.Error(x, err)
	}
}

// notched is all space but for a gap that no probe is likely to hit.
type notched struct{}

func (notched) Project(x []float64) {
	if math.Abs(x[0]-7) < 1e-6 {
		x[0] = 7 + 1e-6
	}
}

func TestProjectCanContradictTheProbes(t *testing.T) {
	d := explored(prox.Parts{Set: notched{}}, false)
	if x := []float64{7, 0, 0, 0, 0}; !errors.Is(d.Enter(x), ErrMisjudged) || x[0] == 7 {
		t.Errorf("%v was let in", x)
	}
	if got := pooled(Opaque(d.oracle)); slices.Min(got) != slices.Max(got) {
		t.Errorf("an opaque domain has the step sizes %v", got)
	}
}
