package oracle

import (
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/difference"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
)

// surveyed returns an oracle whose gradient takes 100 probes and shows the width
// and the unit in force, and whose surveys take their budget and pick any width.
func surveyed(spent *int64) *Oracle {
	calls := toy(1, false, "")
	calls.WithScheme = func(s *difference.Scheme) Callbacks {
		calls := toy(1, false, "")
		calls.Survey = func(_ []float64, budget int64, rng *rand.Rand) {
			s.Widths = []float64{1 + rng.Float64(), 1}
			s.Probes.Add(max(budget, 50))
			*spent += max(budget, 50)
		}
		calls.Gradient = func(dst, _ *mat.VecDense, _ Batch) error {
			s.Probes.Add(100)
			if dst.SetVec(0, s.Widths[0]); len(s.Units) > 0 {
				dst.SetVec(1, s.Units[1])
			}
			return nil
		}
		return calls
	}
	return New(calls, 1, nil)
}

// widths evaluates each batch twice, and returns the width that it saw.
func widths(t *testing.T, o *Oracle, from, to uint64) (seen []float64) {
	for id := from; id < to; id++ {
		first, second := stale(2), stale(2)
		if err := o.Gradient(first, toyX, Draw{id, 1}); err != nil {
			t.Fatal(err)
		}
		expect(t, "the same batch again", o.Gradient(second, toyX, Draw{id, 1}), second, first...)
		seen = append(seen, first[0])
	}
	return seen
}

func TestSurveysRecurAndStayCheap(t *testing.T) {
	var spent int64
	o := surveyed(&spent)
	surveys := len(slices.Compact(widths(t, o, 0, 1000)))
	if !o.Differenced() || surveys < 10 || spent > o.Probes/6 || o.Probes != spent+200_000 {
		t.Errorf("%d surveys took %d of %d probes", surveys, spent, o.Probes)
	}
	o.SetUnits([]float64{5, 7})
	grad := stale(2)
	expect(t, "the unit", o.Gradient(grad, toyX, Draw{1, 1}), grad[1:], 7)
}

func TestDifferencesResume(t *testing.T) {
	for stop := range uint64(12) {
		whole, resumed := surveyed(new(int64)), surveyed(new(int64))
		widths(t, whole, 0, stop+1)
		if err := archive.Restore(archive.Save(whole.ArchiveProbes), resumed.ArchiveProbes); err != nil {
			t.Fatal(err)
		}
		if got, want := widths(t, resumed, stop, 30), widths(t, whole, stop, 30); !slices.Equal(got, want) || resumed.Probes != whole.Probes {
			t.Errorf("resumed after batch %d: widths %v, want %v", stop, got, want)
		}
	}
}
