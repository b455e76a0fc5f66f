package classify_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/mlalm-go/mlalm"
	. "github.com/mlalm-go/mlalm/classify"
)

func TestLimitsHoldForTheModelsOwnPredictions(t *testing.T) {
	for name, c := range map[string]struct {
		classes, groups int
		limits          []Limit
		outcomes        int
	}{
		"one error":         {2, 2, []Limit{limit(ClassError, 0, 0.05)}, 1},
		"every error":       {3, 1, []Limit{limit(ClassError, Each, 0.36)}, 3},
		"parity":            {2, 2, []Limit{limit(Parity, 1, 0.02)}, 1},
		"parity of many":    {3, 3, []Limit{limit(Parity, Each, 0.05)}, 3},
		"opportunity":       {2, 3, []Limit{limit(Opportunity, 1, 0.02)}, 1},
		"parity and error":  {2, 2, []Limit{limit(Parity, 1, 0.03), limit(ClassError, 0, 0.15)}, 2},
		"a class's loss":    {3, 1, []Limit{limit(ClassLoss, 1, 0.6)}, 1},
		"each group's loss": {2, 2, []Limit{limit(GroupLoss, Each, 0.6), limit(ClassLoss, 0, 0.4)}, 3},
	} {
		for _, hidden := range [][]int{nil, {8}} {
			t.Run(fmt.Sprint(name, hidden), func(t *testing.T) {
				if name != "parity and error" || hidden != nil {
					long(t)
				}
				data, opts := people(1, 1500, c.classes, c.groups), under(c.limits...)
				opts.Hidden = hidden
				model, report := train(t, data, opts)
				if len(report.Limits) != c.outcomes {
					t.Fatal(report)
				}
				tightest := 0.0
				for _, o := range report.Limits {
					value := recount(t, model, data, o.Limit)
					near(t, o.Name, o.Value, value, 1e-12)
					if tightest = max(tightest, value/o.Max); value > o.Max || !o.Met {
						t.Error(report)
					}
				}
				if chance := 1 - 1/float64(c.classes); tightest < 0.5 || report.Error > 0.65*chance {
					t.Errorf("the model wastes accuracy:\n%v", report)
				}
			})
		}
	}
}

// Two normal classes, equally common: the best rule is a threshold, and the cost
// follows from the ratio of their densities there.
func TestNeymanPearsonRuleAndItsCost(t *testing.T) {
	long(t)
	const most = 0.08
	opts := under(limit(ClassError, 0, most), limit(ClassError, 1, 0.9))
	opts.Epochs = 20
	_, report := train(t, people(2, 20_000, 2, 1), opts)
	normal := distuv.UnitNormal
	threshold := normal.Quantile(1 - most)
	near(t, "the limited error", report.Classes[0].Error, most, 0.001)
	near(t, "the other error", report.Classes[1].Error, normal.CDF(threshold-1.5), 0.02)
	near(t, "the cost", report.Limits[0].Cost, (normal.Prob(threshold-1.5)/normal.Prob(threshold)-1)/2, 0.2)
	near(t, "the cost of a slack limit", report.Limits[1].Cost, 0, 0)
}

// The best fair rule is a threshold for each group, which this finds by search.
func TestParityIsNearlyAsAccurateAsTheBestThresholds(t *testing.T) {
	long(t)
	const most = 0.03
	data := people(3, 4000, 2, 2)
	_, report := train(t, data, under(limit(Parity, 1, most)))
	var positives, errors [2][200]float64
	var rows [2]float64
	for i, group := range data.Groups {
		rows[group]++
		for k := range positives[group] {
			given := data.X.At(i, 0) > float64(k)/50-1
			if given {
				positives[group][k]++
			}
			if given != (data.Labels[i] == 1) {
				errors[group][k]++
			}
		}
	}
	least := math.Inf(1)
	for j, first := range positives[0] {
		for k, second := range positives[1] {
			if math.Abs(first/rows[0]-second/rows[1]) <= most {
				least = min(least, (errors[0][j]+errors[1][k])/4000)
			}
		}
	}
	near(t, "the error", report.Error, least, 0.008)
}

// Finish alone must reach the limits from weights that were trained without them.
func TestFinishMovesTheLastLayer(t *testing.T) {
	long(t)
	data := people(4, 1500, 2, 3)
	free, before := train(t, data, under())
	x := mat.NewVecDense(len(free.Weights), nil)
	for j, w := range free.Weights {
		x.SetVec(j, float64(w))
	}
	for _, c := range []struct {
		limit      Limit
		multiplier float64
		least      float64
	}{
		{limit(Parity, 1, 0.1), 0, 0.07},
		{limit(ClassError, 0, 0.1), 0, 0.098},
		{limit(ClassLoss, 0, 0.5), 0, 0.45},
	} {
		trainer := trainerOf(t, data, under(c.limit))
		model, report, err := trainer.Finish(&mlalm.Result{X: x})
		succeed(t, err)
		if value := recount(t, model, data, c.limit); value > c.limit.Max || value < c.least || report.Error > before.Error+0.15 {
			t.Error(report)
		}
	}

	// And it takes up slack that has a price.
	x.SetVec(0, x.AtVec(0)-2)
	trainer := trainerOf(t, data, under(limit(ClassError, 0, 0.1)))
	slack, err := trainer.Measure(x)
	succeed(t, err)
	_, report, err := trainer.Finish(&mlalm.Result{X: x, Multipliers: mat.NewVecDense(1, []float64{0.5})})
	if succeed(t, err); slack.Limits[0].Value > 0.07 || report.Limits[0].Value < 0.09 {
		t.Errorf("from\n%v\nto\n%v", slack, report)
	}
}

// A narrow network ends near 80 constraints, with scores that are nearly tied. Without
// limits its error is 0.32, and a constant prediction, which keeps them, has 0.66.
func TestManyGapsCostLittleAccuracy(t *testing.T) {
	long(t)
	for seed := range uint64(3) {
		_, report := train(t, people(1, 3000, 4, 5), Options{Hidden: []int{8}, Limits: []Limit{limit(Parity, Each, 0.08)}, Seed: seed})
		near(t, "the error", report.Error, 0.34, 0.05)
	}
}

func TestTinyGroupsStillGetTheirGap(t *testing.T) {
	long(t)
	data := people(5, 300, 2, 2)
	copy(data.Groups, []int{2, 3, 4, 5, 6, 7, 8, 9, 10, 11})
	model, _ := train(t, data, under(limit(Parity, 1, 0)))
	near(t, "the gap", recount(t, model, data, limit(Parity, 1, 0)), 0, 0)
}

func TestImpossibleLimitsAreNamedWithTheNearestModel(t *testing.T) {
	long(t)
	data := people(6, 2000, 2, 1)
	data.ClassNames = []string{"repaid", "default"}
	model, report, err := Train(t.Context(), data, under(limit(ClassError, Each, 0.15), limit(ClassLoss, 0, 50)))
	if text := fmt.Sprint(err); !errors.Is(err, mlalm.ErrInfeasible) || strings.Contains(text, "loss") ||
		!strings.Contains(text, "error of class repaid") || !strings.Contains(text, "error of class default") {
		t.Fatal(err)
	}
	for _, o := range report.Limits[:2] {
		near(t, o.Name, recount(t, model, data, o.Limit), distuv.UnitNormal.CDF(-0.75), 0.03)
		if o.Met {
			t.Error(report)
		}
	}
}

func TestAResumedRunEndsOnTheSameBits(t *testing.T) {
	data, opts := people(7, 600, 3, 2), under(limit(Parity, 0, 0.05))
	opts.Hidden, opts.Epochs, opts.Workers = []int{150, 120}, 5, 1
	want, _ := train(t, data, opts)

	opts.Workers = 2
	solverOf := func(trainer *Trainer) *mlalm.Solver {
		solver, err := mlalm.NewSolver(trainer.Problem(), trainer.SolverOptions())
		succeed(t, err)
		return solver
	}
	first, second := trainerOf(t, data, opts), trainerOf(t, data, opts)
	run, err := solverOf(first).Start(first.Start())
	succeed(t, err)
	for range 9 {
		run.Step(t.Context())
	}
	saved, err := run.Checkpoint()
	succeed(t, err)
	run, err = solverOf(second).Resume(saved)
	succeed(t, err)
	for run.Step(t.Context()) {
	}
	result, err := run.Result()
	succeed(t, err)
	got, _, err := second.Finish(result)
	if succeed(t, err); !reflect.DeepEqual(got, want) {
		t.Error("the models differ")
	}
}

func TestACanceledRunGivesItsModel(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if model, report, err := Train(ctx, people(8, 50, 2, 1), Options{}); !errors.Is(err, context.Canceled) || model == nil || report.Rows != 50 {
		t.Error(model, report, err)
	}
}

func TestRanksTrainOnAllRows(t *testing.T) {
	data := people(9, 2000, 2, 2)
	for _, opts := range []Options{
		under(limit(Parity, 1, 0.05), limit(ClassError, 0, 0.2)),
		{Limits: []Limit{limit(ClassError, 0, 0.1)}, Confidence: 0.8},
	} {
		if testing.Short() {
			opts.Epochs = 10
		}
		_, alone := train(t, data, opts)
		models, reports := make([]*Model, 4), make([]*Report, 4)
		onRanks(data, []int{0, 0, 1, 700, 2000}, func(mine Data, group mlalm.Communicator) {
			opts := opts
			opts.Communicator = group
			var err error
			if models[group.Rank()], reports[group.Rank()], err = Train(t.Context(), mine, opts); err != nil {
				t.Error(err)
			}
		})
		if t.Failed() || !reflect.DeepEqual(models[0], models[3]) {
			t.Fatal("the ranks' models differ")
		}
		if !testing.Short() {
			near(t, "the error", reports[0].Error, alone.Error, 0.03)
		}
		for _, o := range reports[0].Limits {
			near(t, o.Name, o.Value, recount(t, models[0], data, o.Limit), 1e-12)
		}
	}

	data.X.(*mat.Dense).Set(705, 1, math.NaN())
	onRanks(data, []int{0, 700, 2000}, func(mine Data, group mlalm.Communicator) {
		if _, err := NewTrainer(mine, Options{Communicator: group}); !strings.Contains(fmt.Sprint(err), "rank 1: row 5, column 1 is NaN") {
			t.Errorf("rank %d got %v", group.Rank(), err)
		}
		if _, err := NewTrainer(mine, Options{Communicator: group, Epochs: group.Rank()}); !strings.Contains(fmt.Sprint(err), "ranks differ") {
			t.Errorf("rank %d got %v", group.Rank(), err)
		}
	})
}

func TestAStoredModelPredictsEachRowAlike(t *testing.T) {
	data, opts := people(10, 300, 3, 2), under(limit(Opportunity, 2, 0.1))
	opts.Hidden, opts.Epochs = []int{5}, 100
	model, report := train(t, data, opts)
	text, err := json.Marshal(model)
	succeed(t, err)
	var loaded Model
	succeed(t, json.Unmarshal(text, &loaded))
	again, err := loaded.Evaluate(data, opts)
	if succeed(t, err); !slices.Equal(again.Classes, report.Classes) || again.Limits[0].Value != report.Limits[0].Value {
		t.Errorf("got\n%v\nwant\n%v", again, report)
	}
	all, err := model.Probabilities(data.X)
	succeed(t, err)
	one, err := loaded.Probabilities(part(data, 123, 124).X)
	if succeed(t, err); !mat.Equal(one.RowView(0), all.RowView(123)) {
		t.Errorf("alone, a row gets %v", one)
	}
}

func TestBadInputIsAClearError(t *testing.T) {
	const rows = 40
	for want, spoil := range map[string]func(*Data, *Options){
		"matrix is nil":             func(d *Data, _ *Options) { d.X = nil },
		"cannot be read":            func(d *Data, _ *Options) { d.X = (*mat.Dense)(nil) },
		"has 0 columns":             func(d *Data, _ *Options) { d.X = &mat.Dense{} },
		"there are no rows":         func(d *Data, _ *Options) { *d = part(*d, 0, 0) },
		"row 7, column 2 is NaN":    func(d *Data, _ *Options) { d.X.(*mat.Dense).Set(7, 2, math.NaN()) },
		"Labels has 39 entries":     func(d *Data, _ *Options) { d.Labels = d.Labels[1:] },
		"Labels[3] is -1":           func(d *Data, _ *Options) { d.Labels[3] = -1 },
		"from 0 to 1":               func(d *Data, _ *Options) { d.Labels[3], d.ClassNames = 2, []string{"a", "b"} },
		"at least two":              func(d *Data, _ *Options) { clear(d.Labels) },
		"Groups has 0 entries":      func(d *Data, o *Options) { d.Groups, *o = nil, under(limit(Parity, 1, 0.1)) },
		"at least two groups":       func(d *Data, o *Options) { clear(d.Groups); *o = under(limit(Parity, 1, 0.1)) },
		"too many gaps":             func(d *Data, o *Options) { d.Groups[0], *o = 5000, under(limit(Parity, 1, 0.1)) },
		"no rows for the error":     func(d *Data, o *Options) { d.Labels[0], *o = 3, under(limit(ClassError, 2, 0.1)) },
		"there are 2 classes":       func(_ *Data, o *Options) { *o = under(limit(ClassError, 2, 0.1)) },
		"must be a share":           func(_ *Data, o *Options) { *o = under(limit(ClassError, 1, 10)) },
		"is NaN; it must be finite": func(_ *Data, o *Options) { *o = under(limit(ClassLoss, 1, math.NaN())) },
		"Measure(9)":                func(_ *Data, o *Options) { *o = under(limit(9, 1, 0.1)) },
		"Hidden[1] is 0":            func(_ *Data, o *Options) { o.Hidden = []int{4, 0} },
		"more than 268435456":       func(_ *Data, o *Options) { o.Hidden = []int{60_000, 60_000} },
		"Confidence is 90":          func(_ *Data, o *Options) { o.Confidence = 90 },
		"Ridge is -1":               func(_ *Data, o *Options) { o.Ridge = -1 },
		"Epochs is -1":              func(_ *Data, o *Options) { o.Epochs = -1 },
		"no number of rows":         func(_ *Data, o *Options) { o.Limits, o.Confidence = []Limit{limit(ClassLoss, 1, 1)}, 0.9 },
	} {
		data, opts := people(11, rows, 2, 2), Options{}
		spoil(&data, &opts)
		if _, _, err := Train(t.Context(), data, opts); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}

	data := people(11, rows, 2, 2)
	for want, spoil := range map[string]func(*Model){
		"at least two Widths":  func(m *Model) { m.Widths = nil },
		"do not fit":           func(m *Model) { m.Weights = m.Weights[1:] },
		"number that is not":   func(m *Model) { m.Scale[0] = math.Inf(1) },
		"model is for 2":       func(m *Model) { *m = Model{[]int{2, 1}, m.Offset[1:], m.Scale[1:], m.Weights[1:]} },
		"too large for the":    func(m *Model) { m.Scale[2] = 1e40 },
		"score is not finite:": func(m *Model) { m.Weights[3] = math.MaxFloat32 },
	} {
		model := &Model{[]int{3, 1}, make([]float64, 3), []float64{1, 1, 1}, make([]float32, 4)}
		spoil(model)
		_, first := model.Predict(data.X)
		_, second := model.Evaluate(data, Options{})
		if strings.Count(fmt.Sprint(first, second), want) != 2 {
			t.Errorf("got %v and %v, want %q", first, second, want)
		}
	}
}
