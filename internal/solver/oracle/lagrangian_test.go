package oracle

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
)

var everyForm = []string{
	"dense", "product", "linearize", "linearize product", "sparse", "no-product dense", "no-product sparse",
	"sampled product", "sampled no-data", "fused product", "fused no-data", "fused no-data workers", "unfused dense", "dense workers",
}

func TestLagrangianIsTheSameInEveryForm(t *testing.T) {
	draw := Draw{ID: 5, Size: 37}
	for _, forms := range everyForm {
		for _, sampleRows := range []bool{false, true} {
			o, name := New(toy(1, false, forms), 1, nil), fmt.Sprint(forms, " ", sampleRows)
			o.SampleRows = sampleRows
			grad, values := stale(2), stale(2)
			expect(t, name+": product alone", o.Lagrangian(grad, nil, toyX, 0, toyW, draw), grad, toyPull...)
			expect(t, name+": objective alone", o.Lagrangian(grad, nil, toyX, 1, nil, draw), grad, toyGrad...)
			expect(t, name+": values alone", o.Lagrangian(nil, values, toyX, 1, toyW, draw), values, toyValues...)
			values = stale(2)
			err := o.Lagrangian(grad, values, toyX, 0.5, toyW, draw)
			expect(t, name, err, slices.Concat(grad, values), 32, 620.5, 6, 9)
			if o.Random {
				t.Errorf("%s: seen to draw", name)
			}
			if o.crew == nil && testing.AllocsPerRun(10, func() { _ = o.Lagrangian(grad, values, toyX, 0.5, toyW, draw) }) > 0 {
				t.Errorf("%s allocates", name)
			}
		}
	}
}

func TestLagrangianCounts(t *testing.T) {
	for _, c := range []struct {
		forms  string
		weight float64
		w      []float64
		want   Counts
		random bool
	}{
		{"fused no-data", 1, toyW, Counts{Samples: 8, Gradients: 1, Constraints: 1, ConstraintSamples: 8}, true},
		{"fused no-data", 0, toyW, Counts{Samples: 8, Gradients: 1, Constraints: 1, ConstraintSamples: 8}, false},
		{"sampled no-data", 1, toyW, Counts{Samples: 8, Gradients: 1, Constraints: 1, Jacobians: 1, ConstraintSamples: 16}, true},
		{"sampled no-data", 0, []float64{0, 0}, Counts{Constraints: 1, ConstraintSamples: 8}, false},
		{"sampled product", 1, toyW, Counts{Samples: 8, Gradients: 1, Constraints: 1, Jacobians: 1}, true},
		{"unfused linearize", 1, toyW, Counts{Samples: 8, Gradients: 1, Constraints: 1, Jacobians: 1}, true},
	} {
		o := New(toy(1, true, c.forms), 1, nil)
		if err := o.Lagrangian(stale(2), stale(2), toyX, c.weight, c.w, Draw{1, 8}); err != nil || o.Counts != c.want || o.Random != c.random {
			t.Errorf("%s with weight %v: counts %+v, random %v, error %v", c.forms, c.weight, o.Counts, o.Random, err)
		}
	}
}

// A weight made from the values multiplies the product, so a shared sample would bias it.
func TestUnfusedPartsHaveSamplesOfTheirOwn(t *testing.T) {
	const draws = 2000
	o := New(toy(1, true, "sampled no-data"), 1, nil)
	var objective, values, product []float64
	for id := range uint64(draws) {
		var grad, pull, c, again [2]float64
		draw := Draw{id, 1}
		err := errors.Join(o.Lagrangian(grad[:], c[:], toyX, 1, nil, draw), o.Lagrangian(pull[:], again[:], toyX, 0, toyW, draw))
		if err != nil || c != again {
			t.Fatalf("one draw gave %v and then %v, with error %v", c, again, err)
		}
		objective, values, product = append(objective, grad[0]), append(values, c[0]), append(product, pull[0])
	}
	for _, pair := range [][2][]float64{{objective, values}, {objective, product}, {values, product}} {
		if r := stat.Correlation(pair[0], pair[1], nil); !(math.Abs(r) < 4/math.Sqrt(draws)) {
			t.Errorf("two parts have a correlation of %v", r)
		}
	}
}

func TestFusedPassServesAsASampler(t *testing.T) {
	for _, forms := range []string{"fused no-data", "unfused dense"} {
		o, got := New(toy(1, false, forms), 1, nil), stale(2)
		if !o.CanSample() || !o.HasFused() {
			t.Errorf("%s: cannot sample", forms)
		}
		expect(t, forms+" values", o.SampleValues(got, toyX, Draw{1, 3}), got, toyValues...)
		expect(t, forms+" product", o.SamplePull(got, toyX, toyW, Draw{1, 3}), got, toyPull...)
		if o.HasFused() != (forms == "fused no-data") {
			t.Errorf("%s: HasFused is %v", forms, o.HasFused())
		}
	}
}

func TestFusedPassWithoutConstraints(t *testing.T) {
	calls := toy(1, false, "fused")
	calls.Equalities, calls.Inequalities = 0, 0
	o, grad := New(calls, 1, nil), stale(2)
	expect(t, "gradient", o.Lagrangian(grad, nil, toyX, 2, nil, Draw{1, 3}), grad, 8, 2)
	if o.CanSample() || o.Counts != (Counts{Samples: 3, Gradients: 1}) {
		t.Errorf("CanSample is %v, with counts %+v", o.CanSample(), o.Counts)
	}
}

func TestWorkersChangeNoBit(t *testing.T) {
	var first []float64
	for _, workers := range []int{1, 2, 7} {
		calls := toy(math.Pi, true, "fused")
		calls.Workers = workers
		o, got := New(calls, 1, nil), stale(6)
		err := errors.Join(o.Lagrangian(got[:2], got[2:4], toyX, 1, toyW, Draw{1, 4001}), o.Gradient(got[4:], toyX, Draw{1, 4001}))
		if first == nil {
			first = got
		}
		if err != nil || !slices.Equal(got, first) || math.Abs(got[2]/(6*math.Pi)-1) > 0.06 || !o.Random {
			t.Errorf("%d workers: got %v and error %v; one gave %v", workers, got, err, first)
		}
	}
}

func TestAWorkersPanicIsAnError(t *testing.T) {
	calls := toy(1, false, "workers")
	calls.SampleLagrangian = func(_, _, _ *mat.VecDense, _ float64, _ *mat.VecDense, _ Batch) error { panic("out of cheese") }
	expectError(t, New(calls, 1, nil).Lagrangian(stale(2), nil, toyX, 1, nil, Draw{1, 64}), "callback SampleLagrangian: panic: out of cheese")
}

func TestErrNotFiniteIsANaNWithAReason(t *testing.T) {
	cause := fmt.Errorf("Log(-2) is %w", ErrNotFinite)
	calls := toy(1, false, "")
	calls.Gradient = func(_, _ *mat.VecDense, _ Batch) error { return cause }
	calls.Objective = func(*mat.VecDense, Batch) (float64, error) { return 0, cause }
	calls.SampleLagrangian = func(_, _, _ *mat.VecDense, _ float64, _ *mat.VecDense, _ Batch) error { return cause }
	o, got, other := New(calls, 1, nil), stale(6), errors.New("other")
	value, err := o.Objective(toyX, Draw{1, 1})
	err = errors.Join(err, o.Gradient(got[:2], toyX, Draw{1, 1}), o.Lagrangian(got[2:4], got[4:], toyX, 1, toyW, Draw{1, 1}))
	if err != nil || slices.ContainsFunc(append(got, value), func(v float64) bool { return !math.IsNaN(v) }) {
		t.Errorf("got %v, %v and error %v, want NaN", got, value, err)
	}
	expectError(t, o.Explain(CheckFinite("the gradient", got)), "entry 0 is NaN, after Log(-2)")
	if got := o.Explain(other); got.Error() != "other" {
		t.Errorf("another error became %v", got)
	}
}
