package experiment

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/study/baseline"
	"github.com/mlalm-go/mlalm/internal/study/testproblem"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

func point(values ...float64) *mat.VecDense { return mat.NewVecDense(len(values), values) }

func plane(constant float64, slopes ...float64) testproblem.Smooth {
	return func(x []float64) (float64, []float64) { return constant + floats.Dot(slopes, x), slopes }
}

// line is min x subject to x >= 0, from 8, so the loss is |x|.
var line = &instance{
	problem:   testproblem.Classic{Start: []float64{8}, Inequalities: []testproblem.Smooth{plane(0, -1)}},
	start:     point(8),
	objective: func(x *mat.VecDense) (float64, error) { return x.AtVec(0), nil },
}

// scripted visits the points, 15 samples apart, and then claims the optimum, as a closing correction might.
func scripted(name string, err error, points ...float64) setting {
	return setting{name, func(_ *instance, options baseline.Options) (*baseline.Result, error) {
		result := baseline.Result{X: point(0)}
		for _, x := range points {
			result.Evaluations.Samples += 15
			options.Observer(point(x), result.Evaluations.Samples)
		}
		return &result, err
	}}
}

func TestTraceCreditsNoIterateBeforeItIsPaidFor(t *testing.T) {
	inf := math.Inf(1)
	for _, c := range []struct {
		setting     setting
		losses      []float64
		solvedAfter float64
	}{
		{scripted("whole budget", nil, 4, -2, 0, 1), []float64{8, 8, 4, 2, 2, 0, 1}, inf},
		{scripted("overdraws", nil, 4, -2, 0, 1, 0), []float64{8, 8, 4, 2, 2, 0, 1}, inf},
		{scripted("ends early", nil, 4, 0), []float64{8, 8, 4, 0, 0, 0, 0}, 30},
		{scripted("diverges", mlalm.ErrDiverged, 4, 9), []float64{8, 8, 4, inf, inf, inf, inf}, inf},
	} {
		trace, err := c.setting.trace(line, 0, evenly(60, 6))
		var got []float64
		for _, q := range trace.points {
			got = append(got, q.loss)
		}
		if err != nil || !slices.Equal(got, c.losses) || trace.solvedAfter != c.solvedAfter {
			t.Errorf("%s: got %v, solved after %v, %v; want %v, %v", c.setting.name, got, trace.solvedAfter, err, c.losses, c.solvedAfter)
		}
	}
}

func TestVerdictIsAgainstTheBestTunedRival(t *testing.T) {
	grid := []setting{scripted("poor", nil, 5), scripted("best", nil, 1), scripted("unstable", mlalm.ErrDiverged, 0)}
	for _, c := range []struct {
		ours  []float64
		extra []setting
		want  string
	}{
		{[]float64{0.5}, nil, "beats"},
		{[]float64{-1.4}, nil, "matches"},
		{[]float64{2}, nil, "**loses**"},
		{[]float64{1e-6}, []setting{scripted("exact", nil, 0)}, "matches"},
		{[]float64{3, 2, 1, 0}, []setting{scripted("exact", nil, 0)}, "matches, but later"},
	} {
		o, err := new(Config).compare(comparison{
			budget: 80, instances: []*instance{line}, tuning: []*instance{line},
			contenders: []contender{
				{ourMethod, untuned, []setting{scripted("", nil, c.ours...)}},
				{ourMethod, published, []setting{scripted("no rival", nil, 0)}},
				{"B", tuned, slices.Concat(grid, c.extra)},
				{"A", published, grid[:1]},
			},
		})
		if err != nil {
			t.Fatal(err)
		}
		if v := o.verdict(); v.outcome() != c.want || v.rival != "B, tuned" {
			t.Errorf("%v: got %s against %s, want %s", c.ours, v.outcome(), v.rival, c.want)
		}
	}
}

func TestAFaultyRivalEndsTheExperiment(t *testing.T) {
	_, err := new(Config).compare(comparison{
		budget: 80, instances: []*instance{line},
		contenders: []contender{{"SSQP", defaults, []setting{fixedRival("", baseline.SSQP{})}}},
	})
	if !errors.Is(err, baseline.ErrOutsideClass) {
		t.Errorf("got %v", err)
	}
}

func TestAssumption5(t *testing.T) {
	type rows = []testproblem.Smooth
	for _, c := range []struct {
		name    string
		problem testproblem.Classic
		want    bool
	}{
		{"feasible", testproblem.Classic{Equalities: rows{plane(0, 0, 0)}, Inequalities: rows{plane(-1, 0, 0)}}, true},
		{"independent", testproblem.Classic{Equalities: rows{plane(-1, 1, 0)}, Inequalities: rows{plane(1, 1, 1)}}, true},
		{"opposed", testproblem.Classic{Equalities: rows{plane(-1, 1, 0)}, Inequalities: rows{plane(1, 1, 0)}}, false},
		{"parallel inequalities", testproblem.Classic{Inequalities: rows{plane(1, 1, 0), plane(1, 2, 0)}}, true},
		{"parallel equalities", testproblem.Classic{Equalities: rows{plane(1, 1, 0), plane(1, 2, 0)}}, false},
		{"out of the box", testproblem.Classic{Box: testproblem.Cube(2, 0, 1), Inequalities: rows{plane(1, 1, 1)}}, false},
		{"into the box", testproblem.Classic{Box: testproblem.Cube(2, -1, 0), Inequalities: rows{plane(1, 1, 1)}}, true},
	} {
		c.problem.Start = []float64{0, 0}
		if got, err := assumption5(c.problem, c.problem.Box, c.problem.X0()); err != nil || got != c.want {
			t.Errorf("%s: got %v, %v", c.name, got, err)
		}
	}
}

func TestStatisticsAndCSV(t *testing.T) {
	curve := spread("a, b", []float64{7}, []float64{3, math.Inf(1), 1, 4, 2}, func(v float64, _ int) float64 { return v })
	var r Report
	r.Figure.Panels = append(r.Figure.Panels, (&outcome{}).panel(losses, 0, 0))
	r.Figure.Panels[0].Curves = append(r.Figure.Panels[0].Curves, curve)
	if got, err := r.CSV(); err != nil || !strings.HasSuffix(string(got), "\n,error,\"a, b\",7,3,2,4\n") {
		t.Errorf("got %q, %v", got, err)
	}
	if got := logSlope([]float64{1, 16, 81}, []float64{6, 3, 2}); math.Abs(got+0.25) > 1e-12 {
		t.Errorf("the slope of 6/x^(1/4) is %v", got)
	}
}

// With exact gradients, SPD is Algorithm 1 without momentum, and the two share no code.
func TestSPDAgreesWithTheSolver(t *testing.T) {
	for _, p := range testproblem.Classics() {
		if len(p.Equalities) > 0 {
			continue
		}
		theirs, theirErr := baseline.Solve(baseline.SPD{StepSize: 0.01, Penalty: 2, DualStepSize: 0.5}, p, p.X0(), baseline.Options{MaxSamples: 100})
		ours, err := solve(p, p.X0(), scheduled(constant(mlalm.Parameters{StepSize: 0.01, Forgetting: 1, Penalty: 2, DualStepSize: 0.5}), 100, 0))
		if err := errors.Join(theirErr, err); err != nil {
			t.Fatal(err)
		}
		if !mat.EqualApprox(ours.X, theirs.X, 1e-10) {
			t.Errorf("%s: the solver reaches %v, and SPD %v", p.Name, ours.X.RawVector().Data, theirs.X.RawVector().Data)
		}
	}
}
