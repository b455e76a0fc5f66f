package classify_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/mlalm-go/mlalm"
	. "github.com/mlalm-go/mlalm/classify"
)

// The bound holds whatever the weights, so these skip training: column 0 is the
// score, and the true error is a normal tail.
func TestTheErrorExceedsItsLimitAsOftenAsTheRiskAllows(t *testing.T) {
	long(t)
	const runs, most, risk = 400, 0.1, 0.2
	exceeded := 0.0
	for seed := range uint64(runs) {
		trainer := trainerOf(t, people(seed, 300, 2, 1), Options{Limits: []Limit{limit(ClassError, 1, most)}, Confidence: 1 - risk})
		model, report, err := trainer.Finish(&mlalm.Result{X: mat.NewVecDense(4, []float64{0, 1, 0, 0})})
		if succeed(t, err); !(report.Limits[0].Bound <= most) {
			t.Fatal(report)
		}
		threshold := model.Offset[0] - float64(model.Weights[0])/float64(model.Weights[1])/model.Scale[0]
		if distuv.UnitNormal.CDF(threshold-1.5) > most {
			exceeded++
		}
	}
	// The limit on the training rows as well makes it somewhat rarer.
	if share := exceeded / runs; share > risk+0.02 || share < risk/3 {
		t.Errorf("the limit was exceeded in %v of the runs", share)
	}
}

func TestConfidentLimitsHoldOnUnseenRows(t *testing.T) {
	long(t)
	for _, c := range []struct {
		classes int
		limits  []Limit
	}{
		{2, []Limit{limit(Parity, 1, 0.12)}},
		{2, []Limit{limit(Opportunity, 1, 0.15), limit(ClassError, 0, 0.2)}},
		{3, []Limit{limit(ClassError, 0, 0.2), limit(ClassError, 2, 0.1)}},
	} {
		opts := Options{Limits: c.limits, Confidence: 0.95}
		model, report := train(t, people(1, 6000, c.classes, 2), opts)
		unseen, err := model.Evaluate(people(2, 20_000, c.classes, 2), opts)
		succeed(t, err)
		for i, o := range unseen.Limits {
			if bound := report.Limits[i].Bound; !o.Met || !(bound <= o.Max) || o.Measure == ClassError && o.Value < o.Max/2 {
				t.Errorf("on the training rows\n%v\nand on others\n%v", report, unseen)
			}
		}
	}
}

func TestWhatTheRowsCannotShowIsNotMet(t *testing.T) {
	long(t)
	_, report, err := Train(t.Context(), people(3, 1000, 2, 2), Options{Limits: []Limit{limit(Parity, 1, 0.03)}, Confidence: 0.9})
	if !errors.Is(err, mlalm.ErrInfeasible) || report.Limits[0].Met || report.Limits[0].Bound < 0.03 {
		t.Error(report, err)
	}
}

// 0.99ⁿ is first below 0.1 at n = 230, and half of a class is held out.
func TestTooFewRowsAreToldHowManyAreNeeded(t *testing.T) {
	opts := Options{Limits: []Limit{limit(ClassError, 1, 0.01)}, Confidence: 0.9}
	for rows, want := range map[int]string{40: "class 1 has 40 rows, but needs 460", 458: "needs 460", 460: "<nil>"} {
		data := people(4, 600, 2, 1)
		for i := range data.Labels {
			data.Labels[i] = min(max(rows-i, 0), 1)
		}
		if _, err := NewTrainer(data, opts); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
