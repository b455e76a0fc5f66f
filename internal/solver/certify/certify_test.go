package certify

import (
	"errors"
	"math"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/mlalm-go/mlalm/internal/numerics/prox"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// bowl is min 1 + |x|²/2 in two variables with x_0 ≥ 1, and noise of these deviations in
// its gradient and its constraint. The answer is (1, 0), with λ = 1 and f = 1.5.
type bowl struct{ noise, rowNoise float64 }

func jitter(deviation float64, batch oracle.Batch) float64 {
	if deviation == 0 {
		return 0
	}
	return deviation * batch.Rand.NormFloat64() / math.Sqrt(float64(batch.Size))
}

func (b bowl) callbacks() oracle.Callbacks {
	calls := oracle.Callbacks{
		Variables: 2, Inequalities: 1, Prox: func(*mat.VecDense, float64) {}, Project: func(*mat.VecDense) {},
		Gradient: func(dst, x *mat.VecDense, batch oracle.Batch) error {
			dst.SetVec(0, x.AtVec(0))
			dst.SetVec(1, x.AtVec(1)+jitter(b.noise, batch))
			return nil
		},
		Objective: func(x *mat.VecDense, batch oracle.Batch) (float64, error) {
			return 1 + mat.Dot(x, x)/2 + jitter(b.noise, batch), nil
		},
		Constraints:     func(dst, x *mat.VecDense) error { dst.SetVec(0, 1-x.AtVec(0)); return nil },
		JacobianProduct: func(dst, _, w *mat.VecDense) error { dst.SetVec(0, -w.AtVec(0)); return nil },
	}
	if b.rowNoise > 0 {
		calls.Constraints = func(_, _ *mat.VecDense) error { return errors.ErrUnsupported }
		calls.SampleConstraints = func(dst, x *mat.VecDense, batch oracle.Batch) error {
			dst.SetVec(0, 1-x.AtVec(0)+jitter(b.rowNoise, batch))
			return nil
		}
		calls.SampleProduct = func(dst, x, w *mat.VecDense, _ oracle.Batch) error { return calls.JacobianProduct(dst, x, w) }
	}
	return calls
}

func (b bowl) meter(seed uint64) *Meter { return NewMeter(oracle.New(b.callbacks(), seed, nil)) }

func request(tolerance, lambda float64, x ...float64) Request {
	return Request{X: x, Multipliers: []float64{lambda}, Tolerance: Uniform(tolerance), Number: 1, BatchSize: 8, Budget: 1 << 20}
}

func measured(t *testing.T, m *Meter, r Request) *Report {
	t.Helper()
	report, err := m.Measure(r)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func TestExactResiduals(t *testing.T) {
	m, r := bowl{}.meter(0), request(1e-6, 3.5, 0.5, 4)
	report := measured(t, m, r)
	if err := m.Complete(report, r); err != nil || report.Residuals != (Residuals{5, 0.5, 1.75}) || report.Margin != (Residuals{}) ||
		report.Converged || report.Objective != 9.125 || report.InfeasibleStationarity != 0.5 {
		t.Errorf("%+v, %v", report, err)
	}
	// Each residual alone keeps a point from converging.
	for want, requests := range map[bool][]Request{
		true:  {request(1e-6, 1, 1, 0)},
		false: {request(1e-6, 1, 1, 1e-5), request(1e-6, 0, 0, 0), request(1e-6, 2, 2, 0)},
	} {
		for _, r := range requests {
			if report := measured(t, m, r); report.Converged != want {
				t.Errorf("%+v", report)
			}
		}
	}
	if (Residuals{Violation: math.NaN()}).Within(Uniform(1)) {
		t.Error("NaN is within the tolerance")
	}
}

func TestGaugeIsTheDistanceFromTheNormalCone(t *testing.T) {
	calls := bowl{}.callbacks()
	calls.Prox = func(x *mat.VecDense, step float64) { prox.L1(1).Prox(x.RawVector().Data, step) }
	calls.Project = func(x *mat.VecDense) { x.SetVec(0, min(x.AtVec(0), 2)) }
	g := NewGauge(oracle.New(calls, 0, nil))
	for _, c := range []struct {
		x, force       []float64
		whole, setOnly float64
	}{
		{[]float64{2, 0}, []float64{-5, 0.5}, 0, 0.5},
		{[]float64{2, 0}, []float64{3, -4}, 5, 5},
		{[]float64{1.99, -1}, []float64{-5, 1}, 4, math.Sqrt(26)},
	} {
		whole, setOnly := g.Stationarity(c.x, c.force, 1e-6), g.SetStationarity(c.x, c.force, 1e-6)
		if math.Abs(whole-c.whole) > 1e-7 || math.Abs(setOnly-c.setOnly) > 1e-7 {
			t.Errorf("%+v: got %v and %v", c, whole, setOnly)
		}
	}
	if got := g.SetStationarity([]float64{0, 1e18}, []float64{0, 1}, 1e-6); got != 1 {
		t.Errorf("rounding in x has turned a force of 1 into %v", got)
	}
}

// The first check has half of a run's risk of 1%.
func TestMarginsCoverTheTruth(t *testing.T) {
	const trials = 1500
	for _, b := range []bowl{{noise: 2}, {noise: 2, rowNoise: 3}} {
		var missed, margins float64
		for seed := range uint64(trials) {
			r := request(1e-3, 0, 0, 5)
			r.Descriptive, r.Budget = true, 0
			report := measured(t, b.meter(seed), r)
			if !(Residuals{5, 1, 0}).Within(report.Plus(1, report.Margin)) {
				missed++
			}
			margins += report.Margin.Stationarity / (b.noise / math.Sqrt(report.GradientSamples)) / trials
		}
		if missed > 0.005*trials || margins > 4 {
			t.Errorf("%+v: %v bounds failed, with margins of %.2f standard errors", b, missed, margins)
		}
	}
}

func TestRisksOfAllChecksAddUpToOnePercent(t *testing.T) {
	for _, bounds := range []float64{1, 3} {
		var total float64
		for number := 1; number <= 300; number++ {
			total += bounds * 2 * distuv.StudentsT{Sigma: 1, Nu: 9}.Survival(quantile(number, bounds, 10))
		}
		if total > 0.01 || total < 0.009 {
			t.Errorf("%v bounds have a risk of %v", bounds, total)
		}
	}
}

// An unlucky pilot may give up on a good point, but no luck should pass a bad one.
func TestSamplingDecidesBothSidesOfTheTolerance(t *testing.T) {
	const trials = 50
	var passed int
	for seed := range uint64(trials) {
		m := bowl{noise: 1}.meter(seed)
		if measured(t, m, request(0.05, 1, 1, 0)).Converged {
			passed++
		}
		if outside := measured(t, m, request(0.05, 1, 1, 0.051)); outside.Converged {
			t.Errorf("%+v", outside)
		}
	}
	if passed < 0.9*trials {
		t.Errorf("the answer passed %d of %d checks", passed, trials)
	}
}

func inquiry(lambda float64, x ...float64) Inquiry {
	return Inquiry{
		Request: request(1e-6, lambda, x...), Samples: 40_000, Compliance: []float64{1, 1},
		Step:  func(move, force []float64) { move[0], move[1] = -force[0], -force[1] },
		Terms: []float64{1}, Deviations: []float64{0, 0}, RowDeviations: []float64{0},
	}
}

func TestInquiryFindsWhatIsLeftToGain(t *testing.T) {
	for name, c := range map[string]struct {
		bowl
		inquiry   Inquiry
		gap       float64 // of the Lagrangian, and of the slack
		converged bool
	}{
		"the answer":             {bowl{noise: 1}, inquiry(1, 1, 0), 0, true},
		"0.3% left":              {bowl{noise: 1}, inquiry(1, 1, 0.1), 0.005, true},
		"2% left":                {bowl{noise: 1}, inquiry(1, 1, 0.25), 0.03125, false},
		"slack that costs 2%":    {bowl{noise: 1}, inquiry(1.03, 1.03, 0), 0.0309, false},
		"an exact violation":     {bowl{noise: 1}, inquiry(0.999, 0.999, 0), 0, false},
		"a sampled violation":    {bowl{1, 0.2}, inquiry(0.995, 0.995, 0), 0, false},
		"a sampled row in doubt": {bowl{1, 0.2}, inquiry(1.001, 1.001, 0), 0.001, false},
		"one that surely holds":  {bowl{1, 0.2}, inquiry(1.008, 1.008, 0), 0.008, true},
	} {
		var converged int
		const trials = 10
		for seed := range uint64(trials) {
			report, err := c.meter(seed).Inquire(c.inquiry)
			if err != nil || !(math.Abs(report.Gap-c.gap) < 0.005) || report.GapTolerance > 0.016 {
				t.Fatalf("%s: %+v, %v", name, report, err)
			}
			if report.Converged {
				converged++
			}
		}
		if c.converged && converged < trials-1 || !c.converged && converged > 1 {
			t.Errorf("%s: %d of %d inquiries converged", name, converged, trials)
		}
	}
}

// The same slope converges under independent noise. Here nothing disturbs x_0 - x_1, which may be all but flat.
func TestSlopeAcrossCorrelatedNoiseCounts(t *testing.T) {
	calls := bowl{noise: 1}.callbacks()
	calls.Gradient = func(dst, x *mat.VecDense, batch oracle.Batch) error {
		dst.AddScaledVec(x, jitter(1, batch), mat.NewVecDense(2, []float64{1, 1}))
		return nil
	}
	for slope, want := range map[float64]bool{0: true, 0.1: false} {
		if report, err := NewMeter(oracle.New(calls, 0, nil)).Inquire(inquiry(1, 1, slope)); err != nil || report.Converged != want {
			t.Errorf("%+v, %v", report, err)
		}
	}
}

func TestSampledEquationHasTwoSides(t *testing.T) {
	calls := bowl{1, 0.2}.callbacks()
	calls.Equalities, calls.Inequalities = 1, 0
	for x, want := range map[float64]bool{0.995: false, 1: true, 1.005: false} {
		q := inquiry(x, x, 0)
		q.Samples = 500_000
		if report, err := NewMeter(oracle.New(calls, 0, nil)).Inquire(q); err != nil || report.Converged != want {
			t.Errorf("%+v, %v", report, err)
		}
	}
}

func TestInterruptEndsAMeasurementAtOnce(t *testing.T) {
	late := errors.New("late")
	for name, measure := range map[string]func(*Meter, Inquiry) (*Report, error){
		"Measure": func(m *Meter, q Inquiry) (*Report, error) { return m.Measure(q.Request) }, "Inquire": (*Meter).Inquire,
	} {
		m, q := bowl{noise: 1}.meter(0), inquiry(1, 1, 0)
		q.Interrupt = func() error { return map[bool]error{true: late}[m.oracle.Gradients >= 10] }
		if _, err := measure(m, q); !errors.Is(err, late) || m.oracle.Gradients > 20 {
			t.Errorf("%s took %d batches, and gave %v", name, m.oracle.Gradients, err)
		}
	}
}

// The model's curvature is 10,000 times too high, so that it sees little to gain.
func TestSteepSlopeNeedsNoModel(t *testing.T) {
	q := inquiry(1, 1, 2)
	q.Compliance = []float64{1e-4, 1e-4}
	q.Step = func(move, force []float64) { move[0], move[1] = -1e-4*force[0], -1e-4*force[1] }
	if report, err := (bowl{noise: 1}).meter(0).Inquire(q); err != nil || report.Gap > report.GapTolerance || !report.Steep || report.Converged {
		t.Errorf("%+v, %v", report, err)
	}
}
