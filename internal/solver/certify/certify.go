// Package certify measures the KKT residuals of a point, in the problem's own
// units, from fresh evaluations that owe nothing to the solver's estimates.
package certify

import (
	"cmp"
	"errors"
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// Residuals are those of the paper's Definition 2, or bounds on them.
type Residuals struct {
	Stationarity, Violation, Complementarity float64
}

// Within reports whether every residual is at most its bound. NaN is not.
func (r Residuals) Within(bound Residuals) bool {
	return r.Stationarity <= bound.Stationarity && r.Violation <= bound.Violation && r.Complementarity <= bound.Complementarity
}

// Plus returns r + weight·other.
func (r Residuals) Plus(weight float64, other Residuals) Residuals {
	return Residuals{
		r.Stationarity + weight*other.Stationarity,
		r.Violation + weight*other.Violation,
		r.Complementarity + weight*other.Complementarity,
	}
}

// AtLeast returns the larger of each residual and its like in least.
func (r Residuals) AtLeast(least Residuals) Residuals {
	return Residuals{max(r.Stationarity, least.Stationarity), max(r.Violation, least.Violation), max(r.Complementarity, least.Complementarity)}
}

// Largest returns the largest residual.
func (r Residuals) Largest() float64 { return max(r.Stationarity, r.Violation, r.Complementarity) }

// Uniform returns residuals that all equal value.
func Uniform(value float64) Residuals { return Residuals{value, value, value} }

// Request describes one measurement.
type Request struct {
	X, Multipliers []float64
	Tolerance      Residuals
	// Number counts a run's measurements from 1. Each gets a smaller share of the risk.
	Number int
	// BatchSize is kept in every draw if Fixed, and is otherwise a first choice.
	BatchSize int
	Fixed     bool
	// Noise is the variance of one sample gradient, as far as the run knows.
	Noise float64
	// Budget limits the samples beyond a pilot of a few batches.
	Budget int64
	// Descriptive spends the whole Budget. Otherwise sampling stops once the
	// tolerance is met, or is out of reach.
	Descriptive bool
	// Frugal spares a pass over the data where samples can give a figure that decides nothing.
	Frugal bool
	// Interrupt is asked now and then; its error ends the measurement.
	Interrupt func() error
}

// interrupted asks Interrupt before some of a measurement's batches.
func (r *Request) interrupted(batch int) error {
	const period = 4
	if batch%period != 0 || r.Interrupt == nil {
		return nil
	}
	return r.Interrupt()
}

// Report is what a measurement found.
type Report struct {
	X, Multipliers []float64
	Residuals
	// Margin is what sampling error may add to each residual.
	Margin                    Residuals
	InfeasibleStationarity    float64
	Objective, ObjectiveError float64
	// Tolerance is what the residuals were held to, and Converged whether the point passed.
	Tolerance Residuals
	Converged bool
	// Steep is set if an inquiry has found a slope beyond doubt, and worth more than the tolerance whatever the model says.
	Steep bool
	// Blind is set if every sample's gradient was zero, as on a plateau where the event that matters never happens.
	Blind bool
	// Gap is the objective that is left to gain, and GapTolerance its bound. Both are NaN if not estimated.
	Gap, GapTolerance float64
	Slack             float64 // the part of Gap that slack constraints cost
	// An inquiry also says what slack constraints may cost, and by what factor the point has missed, in samples.
	// LeastShortfall is the part of that which is no bad luck.
	SlackTolerance, Shortfall, LeastShortfall float64
	// ∇f, Jᵀλ and c, each with its expected squared error. Pull lasts until the
	// meter's next use. The constraints are on the full data if ExactValues.
	Gradient, Pull, Values             []float64
	GradientVariance, PullVariance     float64
	ValueVariances                     []float64
	GradientSamples, ConstraintSamples float64 // 0 for what is exact
	ExactValues                        bool
}

// NewReport returns the report of a point of which nothing has been measured.
func NewReport(x, multipliers []float64, tolerance Residuals) *Report {
	unknown := math.NaN()
	return &Report{
		X: x, Multipliers: multipliers, Tolerance: tolerance, Residuals: Uniform(unknown),
		InfeasibleStationarity: unknown, Objective: unknown, Gap: unknown, GapTolerance: unknown,
	}
}

// ValueErrors returns the constraints' standard errors, or nil if they were not sampled.
func (r *Report) ValueErrors() (standard []float64) {
	for i := 0; !r.ExactValues && i < len(r.ValueVariances); i++ {
		standard = append(standard, math.Sqrt(r.ValueVariances[i]))
	}
	return standard
}

// Certifies reports whether the point meets the tolerance, margins included.
func (r *Report) Certifies(tolerance Residuals) bool { return r.Plus(1, r.Margin).Within(tolerance) }

// Meter measures points of one problem.
type Meter struct {
	oracle      *oracle.Oracle
	constraints oracle.Linearization
	pull, force []float64
	gauge       *Gauge
}

// NewMeter returns a meter. It takes memory only when first used.
func NewMeter(o *oracle.Oracle) *Meter { return &Meter{oracle: o} }

// Measure returns the residuals at a point, without the objective of a sampled
// problem and without InfeasibleStationarity, which [Meter.Complete] adds.
func (m *Meter) Measure(request Request) (*Report, error) {
	o := m.oracle
	report, err := m.open(&request)
	if err != nil {
		return nil, err
	}
	if o.Terms > 0 {
		if report.Objective, err = o.FullGradient(report.Gradient, request.X); err != nil {
			return nil, err
		}
	}
	if o.Terms > 0 && report.ExactValues {
		m.residuals(report, &request)
	} else if err := m.sample(report, &request); err != nil {
		return nil, err
	}
	report.Converged = report.Certifies(request.Tolerance)
	return report, cmp.Or(oracle.CheckFinite("the gradient", report.Gradient), oracle.CheckFinite("c(x)", report.Values), m.checkFinite(m.pull))
}

// open starts a report with the constraints and their pull, if those are exact.
func (m *Meter) open(request *Request) (*Report, error) {
	o := m.oracle
	if m.gauge == nil {
		m.gauge = NewGauge(o)
		m.pull, m.force = make([]float64, o.N), make([]float64, o.N)
		m.constraints.Values = make([]float64, o.M)
	}
	report := NewReport(request.X, request.Multipliers, request.Tolerance)
	report.Residuals, report.InfeasibleStationarity = Residuals{}, 0
	report.Gradient, report.Pull, report.Values, report.ValueVariances = make([]float64, o.N), m.pull, make([]float64, o.M), make([]float64, o.M)
	err := o.Evaluate(&m.constraints, request.X, false)
	if report.ExactValues = !errors.Is(err, oracle.ErrNoFullData); !report.ExactValues {
		return report, nil
	}
	if err != nil {
		return nil, err
	}
	copy(report.Values, m.constraints.Values)
	return report, o.Pull(m.pull, &m.constraints, request.X, request.Multipliers)
}

// checkFinite names a bad entry in a product with the Jacobian, or in the gauge's last prox.
func (m *Meter) checkFinite(product []float64) error {
	return cmp.Or(oracle.CheckFinite("Jᵀw", product), oracle.CheckFinite("the result of Prox and Project", m.gauge.image))
}

func (m *Meter) residuals(report *Report, request *Request) {
	kernel.AxpyTo(m.force, report.Gradient, 1, m.pull)
	report.Stationarity = m.gauge.Stationarity(request.X, m.force, request.Tolerance.Stationarity)
	report.Violation, report.Complementarity = penalty.Residuals(report.Values, request.Multipliers, m.oracle.Equalities)
}

// Complete adds the figures that do not decide convergence to the report of
// the latest Measure.
func (m *Meter) Complete(report *Report, request Request) (err error) {
	o := m.oracle
	batches := 1
	if report.Margin != (Residuals{}) || o.Random {
		batches = pilotBatches
	}
	if math.IsNaN(report.Objective) && o.Terms == 0 {
		objective := mean{value: []float64{0}, squares: []float64{0}}
		for range batches {
			value, err := o.Objective(report.X, o.Fresh(request.BatchSize))
			if err != nil {
				return err
			}
			objective.add([]float64{value}, request.BatchSize)
		}
		report.Objective, report.ObjectiveError = objective.value[0], math.Sqrt(objective.variance(0))
	}
	if !(report.Violation > 0) {
		return nil
	}
	excess := make([]float64, o.M)
	for i, c := range report.Values {
		excess[i] = penalty.Excess(i, o.Equalities, c)
	}
	if report.ExactValues && (!o.SampleRows || !request.Frugal) {
		err = o.Pull(m.force, &m.constraints, report.X, excess)
	} else {
		clear(m.force)
		for i := 0; i < pilotBatches && err == nil; i++ {
			err = o.SamplePull(m.pull, report.X, excess, o.Fresh(request.BatchSize))
			kernel.Axpy(m.force, 1.0/pilotBatches, m.pull)
		}
	}
	if err != nil {
		return err
	}
	report.InfeasibleStationarity = m.gauge.SetStationarity(report.X, m.force, request.Tolerance.Stationarity)
	return m.checkFinite(m.force)
}
