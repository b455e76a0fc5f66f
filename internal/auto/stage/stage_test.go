package stage

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/auto/monitor"
	"github.com/mlalm-go/mlalm/internal/auto/parttest"
	"github.com/mlalm-go/mlalm/internal/solver/domain"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

var ample = Budget{Iterations: math.MaxInt32}

func firstPlan(opening int, left Budget) *Plan {
	p := &Plan{PlanParams: DefaultPlan}
	p.First(0, opening, left)
	return p
}

func TestStagesSpendABudgetToTheLastBatch(t *testing.T) {
	for _, opening := range []int{0, 100} {
		for _, budget := range []int64{1, 50, 9999, 123_457, 30_000_001} {
			left := Budget{Samples: budget, Iterations: math.MaxInt32}
			p := firstPlan(opening, left)
			for left.Samples -= int64(p.Total * p.Size); left.Samples > 0 && p.Number < 100; left.Samples -= int64(p.Total * p.Size) {
				p.Next(true, p.Largest, left)
			}
			if left.Samples > 0 || -left.Samples >= int64(p.Size) {
				t.Errorf("%d of %d samples are left after %+v", left.Samples, budget, p)
			}
		}
	}
}

func TestStagesGrowAndKeepAFixedBatch(t *testing.T) {
	p := &Plan{PlanParams: DefaultPlan}
	p.First(3, 0, ample)
	first := p.Total
	if p.Next(false, 0, ample); p.Total != first {
		t.Errorf("a stage of %d iterations was repeated with %d", first, p.Total)
	}
	if p.Next(true, 0, ample); p.Total <= first || p.Size != 3 {
		t.Errorf("%+v", p)
	}
}

func TestOpeningForceFollowsTheLatestGradientAndTheCrowd(t *testing.T) {
	force := func(rows int, objectives ...float64) float64 {
		g := NewGains(0, make([]float64, rows), DefaultGains)
		for _, objective := range objectives {
			g.Calibrate(objective, slices.Repeat([]float64{1}, rows), true)
		}
		return g.force[0]
	}
	if got := force(1, 1000, 2); got != 2 {
		t.Errorf("after a steep start the force is %v, want 2", got)
	}
	if got := 100 * force(100, 2); math.Abs(got-2*DefaultGains.Crowd) > 1e-9 {
		t.Errorf("100 rows push with %v in all", got)
	}
}

func TestStepFallsOverAStage(t *testing.T) {
	for _, opening := range []int{0, 100} {
		p, last := firstPlan(opening, ample), math.Inf(1)
		var averaged float64
		for p.Done < p.Total {
			if !(0 < p.Fall() && p.Fall() < last && p.Fall() <= 1) {
				t.Fatalf("φ went from %v to %v", last, p.Fall())
			}
			last = p.Fall()
			p.Done++
			averaged += p.Weight() / float64(p.Total*p.Size)
		}
		if p.Opening && (last > 0.01 || math.Abs(averaged-p.OpeningTail) > 0.02) || !p.Opening && math.Abs(averaged-p.Tail) > 0.02 {
			t.Errorf("%+v ended with φ = %v and %v of its iterates averaged", p, last, averaged)
		}
	}
}

func TestMeanWeighsBySamples(t *testing.T) {
	m, other := NewMean([]float64{9, 9}, []float64{9}), NewMean([]float64{0, 0}, []float64{0})
	m.Add([]float64{1, 0.1}, []float64{2}, []float64{-4}, 1)
	m.Add([]float64{5, 0.1}, []float64{6}, []float64{4}, 3)
	other.Set(m)
	if got := slices.Concat(other.X, other.Weights, other.Values, []float64{other.Samples}); !slices.Equal(got, []float64{4, 0.1, 5, 2, 4}) {
		t.Error(got)
	}
}

// plain is a problem in two variables with one inequality, x_0 ≥ 0 and the objective x_0.
func plain(bound float64) (*oracle.Oracle, *domain.Domain) {
	o := oracle.New(oracle.Callbacks{
		Variables: 2, Inequalities: 1, Prox: func(*mat.VecDense, float64) {},
		Project:         func(x *mat.VecDense) { x.SetVec(1, min(x.AtVec(1), bound)) },
		Gradient:        func(dst, _ *mat.VecDense, _ oracle.Batch) error { dst.SetVec(0, 1); return nil },
		Objective:       func(x *mat.VecDense, _ oracle.Batch) (float64, error) { return x.AtVec(0), nil },
		Constraints:     func(dst, x *mat.VecDense) error { dst.SetVec(0, -2*x.AtVec(0)); return nil },
		JacobianProduct: func(dst, _, w *mat.VecDense) error { dst.SetVec(0, -2*w.AtVec(0)); return nil },
	}, 0, nil)
	return o, domain.Explore(o, []float64{0, 0})
}

// medians takes stages on Σ E|x_j/unit_j - ξ_j|, with ξ normal about 5, and returns x in those units.
func medians(d *domain.Domain, units []float64) []float64 {
	rng, p, r := rand.New(rand.NewPCG(1, 2)), firstPlan(0, ample), NewReach(d, slices.Clone(units), DefaultReach)
	for range 12 {
		mean := NewMean(r.X, nil)
		for p.Done < p.Total {
			for j, unit := range units {
				r.Gradient[j] = math.Copysign(1, r.X[j]/unit-5-0.2*rng.NormFloat64()) / unit
			}
			r.Step(p)
			if p.Done++; p.Weight() > 0 {
				mean.Add(r.X, nil, nil, 1)
			}
		}
		r.Renew(mean.X, p.Pace())
		p.Next(false, 0, ample)
	}
	return floats.DivTo(r.X, r.X, units)
}

func TestReachTakesTheSameStepsInAnyUnits(t *testing.T) {
	for _, bound := range []float64{math.Inf(1), 3} {
		_, own := plain(bound)
		_, scaled := plain(bound * 0x1p-20)
		want, got := medians(own, []float64{1, 1}), medians(scaled, []float64{0x1p20, 0x1p-20})
		if !floats.EqualApprox(got, want, 1e-6) || floats.Distance(got, []float64{5, min(5, bound)}, 2) > 0.1 {
			t.Errorf("under the bound %v: %v in other units, and %v in its own", bound, got, want)
		}
	}
}

// Both variables have the same slope, but the second starts a billion times nearer to 0.
func TestWeakVariableIsLifted(t *testing.T) {
	_, d := plain(math.Inf(1))
	r := NewReach(d, []float64{1, 1e-9}, DefaultReach)
	before := r.Reach[1]
	copy(r.Gradient, []float64{1, 1})
	r.Step(firstPlan(0, ample))
	if r.Renew(slices.Clone(r.X), 1); r.Reach[1] <= r.Change*before || r.Reach[1] > r.Reach[0] {
		t.Errorf("the reaches are %v; the second was %v", r.Reach, before)
	}
}

func TestRandomStartsAreToldFromOthers(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for name, c := range map[string]struct {
		entry func(j int) float64
		want  bool
	}{
		"normal":       {func(int) float64 { return 1e-5 * rng.NormFloat64() }, true},
		"zero":         {func(int) float64 { return 0 }, false},
		"positive":     {func(int) float64 { return rng.Float64() }, false},
		"unlike units": {func(j int) float64 { return math.Pow(-2, float64(j%40)) }, false},
	} {
		x := make([]float64, 1000)
		for j := range x {
			x[j] = c.entry(j)
		}
		if DefaultReach.Random(x) != c.want {
			t.Errorf("%s: want %v", name, c.want)
		}
	}
}

// x answers each weight at once, with c = unit·(best - w): the multiplier should become best, or 0 for a slack inequality.
func TestGainsFindTheMultiplierInAnyUnit(t *testing.T) {
	for _, unit := range []float64{1e-9, 1, 1e9} {
		rng, p, g := rand.New(rand.NewPCG(1, 2)), firstPlan(0, ample), NewGains(1, make([]float64, 3), DefaultGains)
		g.Calibrate(1, []float64{unit, unit, unit}, false)
		var mean *Mean
		for range 5 {
			for mean = NewMean(nil, g.Weights); p.Done < p.Total; p.Done++ {
				values := []float64{-1, 2, -1}
				for i := range values {
					values[i] = unit * (values[i] - unit*g.Weights[i] + rng.NormFloat64())
				}
				g.Observe(values, []bool{true, true, true})
				g.Update(p)
				mean.Add(nil, g.Weights, values, 1)
			}
			p.Next(true, 0, ample)
		}
		if floats.Scale(unit, mean.Weights); floats.Distance(mean.Weights, []float64{-1, 2, 0}, 2) > 0.15 || math.Abs(g.Variances[0]/unit/unit-1) > 0.3 {
			t.Errorf("in a unit of %v: weights %v and variances %v", unit, mean.Weights, g.Variances)
		}
	}
}

// windUp shows the gains a violation that never falls, for a stage.
func windUp(g *Gains) {
	for p := firstPlan(0, ample); p.Done < p.Total; p.Done++ {
		g.Observe([]float64{1}, []bool{false})
		g.Update(p)
	}
}

func TestMultiplierCannotWindUp(t *testing.T) {
	g := NewGains(0, []float64{0}, DefaultGains)
	g.Calibrate(1, []float64{1}, false)
	for range 20 {
		windUp(g)
	}
	if !g.Saturated() || g.multipliers[0] > g.Cap {
		t.Errorf("λ is %v", g.multipliers)
	}
	if g.Loosen(); g.cap <= g.Cap {
		t.Errorf("the cap stays at %v", g.cap)
	}
}

func TestSlackInequalityBuildsUpNoCredit(t *testing.T) {
	g := NewGains(0, []float64{0}, DefaultGains)
	g.Calibrate(1, []float64{1}, false)
	for p := firstPlan(0, ample); p.Done < p.Total; p.Done++ {
		g.Observe([]float64{-1}, []bool{false})
		g.Update(p)
	}
	g.Observe([]float64{0.01}, []bool{false})
	if g.Update(firstPlan(0, ample)); !(g.Weights[0] > 0) {
		t.Errorf("the first violation has the weight %v", g.Weights[0])
	}
}

func TestSourceMeasuresChangesWithinReach(t *testing.T) {
	s, x := NewSource(plain(1)), []float64{3, 0}
	gradient, values := make([]float64, 2), make([]float64, 1)
	parttest.Must(t, s.Start(gradient, values, x, 1, false))
	parttest.Must(t, s.Evaluate(gradient, values, x, []float64{4}, oracle.Draw{ID: 1, Size: 1}))
	objective, rows, err := s.Changes(x, []float64{0.5, 7}, 1)
	if err != nil || s.Noisy || s.NoisyRow[0] || gradient[0] != -7 || values[0] != -6 || objective != 0.5 || rows[0] != 1 {
		t.Errorf("%+v gave %v, %v, %v, %v and %v", s, gradient, values, objective, rows, err)
	}
}

// judged returns a judge of plain that has started at (5, 0), and a function that shows it a stage which ends at (x, 0).
func judged(t *testing.T, haven []float64) (*Judge, *Gains, func(x float64) (back []float64)) {
	o, d := plain(1)
	j, start := NewJudge(o, DefaultJudge), []float64{5, 0}
	a := &Account{
		Source: NewSource(o, d), Plan: firstPlan(0, ample), Reach: NewReach(d, start, DefaultReach), Gains: NewGains(0, []float64{0}, DefaultGains),
		Length: 1, Growth: 0.5, Spare: true, Correct: func(x []float64) ([]float64, error) { return x, nil },
	}
	a.Reach.Stake = 1
	parttest.Must(t, j.Start(a.Source, start, []float64{0.5}, haven))
	return j, a.Gains, func(x float64) []float64 {
		a.Answer = &Mean{X: []float64{x, 0}, Weights: []float64{0.5}, Values: []float64{-2 * x}, Samples: 1}
		back, err := j.Review(a)
		parttest.Must(t, err)
		return back
	}
}

func TestJudgeKeepsTheBestPointAndEndsAnIdleRun(t *testing.T) {
	j, _, review := judged(t, nil)
	for _, x := range []float64{3, 1, 2, -4} { // the last is lower only by its violation
		review(x)
	}
	if j.Best.X[0] != 1 || j.Verdict != monitor.GoOn {
		t.Errorf("the best point is %v, and the verdict %v", j.Best.X, j.Verdict)
	}
	for range j.Idle {
		review(1)
	}
	if j.Verdict != monitor.Stalled {
		t.Errorf("the verdict is %v", j.Verdict)
	}
}

func TestJudgeSaysInfeasibleOnlyWithoutAFeasiblePoint(t *testing.T) {
	for _, haven := range [][]float64{nil, {5, 0}} {
		j, gains, review := judged(t, haven)
		gains.Calibrate(1, []float64{1}, false)
		var back []float64
		for stage := 0; stage < 40 && j.Verdict == monitor.GoOn && back == nil; stage++ {
			for range 5 {
				windUp(gains)
			}
			back = review(-1)
		}
		if (j.Verdict == monitor.Infeasible) != (haven == nil) || !slices.Equal(back, haven) {
			t.Errorf("with the feasible point %v: the verdict %v, and back to %v", haven, j.Verdict, back)
		}
	}
}

func TestSaturationIsToldFromAMinimum(t *testing.T) {
	for name, c := range map[string]struct {
		slope     func(x float64) float64
		saturated bool
	}{
		"a fading slope": {func(x float64) float64 { return -math.Exp(-x) }, true},
		"a minimum":      {func(x float64) float64 { return x - 10 }, false},
	} {
		s := parttest.Problem{Start: []float64{0}, Gradient: func(dst, x []float64) { dst[0] = c.slope(x[0]) }}.State(t)
		if got, err := NewSource(s.Oracle, s.Domain).Saturated([]float64{0}, []float64{10}, nil, 1); err != nil || (got != nil) != c.saturated {
			t.Errorf("%s: %v, %v", name, got, err)
		}
	}
}

func TestForceThatABoundTakesUpIsNoNoise(t *testing.T) {
	_, d := plain(3)
	r, p := NewReach(d, []float64{3, 3}, DefaultReach), firstPlan(0, ample)
	for r.Gradient[1] = -100; p.Done < p.Total; p.Done++ {
		r.Step(p)
	}
	if r.X[1] != 3 || r.Noise() > 100*100/10 {
		t.Errorf("at %v, the mean square is %v", r.X, r.Noise())
	}
}
