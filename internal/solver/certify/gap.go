package certify

import (
	"cmp"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// The default verdict under noise. No constant here has a unit.
const (
	// valueShare is the share of |f| that may be left to gain.
	// It applies unless the tolerance below is over preferred times as large.
	valueShare, preferred = 0.01, 5
	// Where f is unknown or near 0, it is spreadShare of f's spread between single
	// samples, Σ σ_j·|x_j|. There |x_j| counts as at most the distance by which one
	// sample would mislead x_j, and on the whole as at least leastDistance of that.
	spreadShare, leastDistance = 3e-5, 0.02
	// Or it is leverShare of |x·∇f|, which is the objective's size if it is
	// homogeneous, or of what the constraints' terms are worth, which balances that.
	leverShare = 1e-3
	// The work of slopes beyond doubt may be the tolerance, or steepShare of Σ σ_j·|x_j|.
	steepShare = 1e-3
	// Without noise, it is quietShare of Σ curvature·x_j².
	quietShare = 1e-10
	// Then slack constraints may cost slackShare of what their terms are worth.
	// A run aims to spend slackAim of what they may cost on margins.
	slackShare, slackAim = 3e-3, 0.4
	// A sampled inequality may be violated by inequalityShare of one sample's deviation,
	// but by leastShare to mostShare of its terms. A sampled equation may be off by equationShare
	// of that deviation, and a little more if it is the worst of many. An exact constraint has exactShare of its terms.
	inequalityShare, leastShare, mostShare, equationShare, exactShare = 4e-3, 1e-3, 5e-3, 1e-2, 1e-5

	// LeastSamples is the size of the smallest inquiry, which finds an event of chance 1e-3.
	LeastSamples = 16384
	// An inquiry draws about so many batches. For up to mostCorrelated variables it also heeds the noise's
	// correlation, from correlatedDepth batches for each. Its eigenvalues count as at least leastCorrelation.
	inquiryBatches, mostCorrelated, correlatedDepth, leastCorrelation = 512, 512, 4, 3e-3
	largestBatch                                                      = 1024 // so that the clock is read often
	objectiveShare                                                    = 8    // one sample in so many also has its value taken
)

// Inquiry asks how much of the objective is left to gain near a point.
type Inquiry struct {
	Request
	// Samples is how many the point itself rests on.
	Samples float64
	// Compliance is how far each variable moves for a unit of force: the inverse of its curvature.
	Compliance []float64
	// Step sets move to the proximal step along a force, in that metric.
	Step func(move, force []float64)
	// Gain, unless nil, returns what a better model would gain for a Lagrangian with this gradient.
	Gain func(force []float64) (float64, error)
	// Terms is the size of each constraint's terms, Σ|x_j ∂c/∂x_j|.
	Terms []float64
	// Deviations and RowDeviations are those of one sample of each entry of the force and
	// of each constraint, as the run has seen them. They serve where the inquiry has the full data.
	Deviations, RowDeviations []float64
}

// inquest is an inquiry in progress.
type inquest struct {
	*Meter
	*Inquiry
	report         *Report
	forces, values mean
	objective      mean
	batches        [][]float64 // of the force, if the variables are few
	quantile       float64
}

// Inquire measures the residuals as [Meter.Measure] does, and also the gap.
// The point converges if that is small and each constraint holds, with confidence.
// The report's Shortfall says how many times more samples that might take.
func (m *Meter) Inquire(inquiry Inquiry) (*Report, error) {
	o := m.oracle
	report, err := m.open(&inquiry.Request)
	if err != nil {
		return nil, err
	}
	q := &inquest{
		Meter: m, Inquiry: &inquiry, report: report, forces: mean{value: make([]float64, o.N), squares: make([]float64, o.N)},
		values: mean{value: report.Values, squares: make([]float64, o.M)}, objective: mean{value: []float64{0}, squares: []float64{0}},
	}
	if err := q.draw(); err != nil {
		return nil, err
	}
	q.summarize()
	if err := cmp.Or(oracle.CheckFinite("the gradient", q.forces.value), oracle.CheckFinite("c(x)", report.Values), m.checkFinite(m.pull)); err != nil {
		return nil, err
	}
	return report, q.judge()
}

func (q *inquest) draw() error {
	o, samples := q.oracle, max(min(q.Samples, float64(q.Budget)), LeastSamples)
	size, kept := q.BatchSize, 0
	if q.Gain == nil && o.N <= mostCorrelated {
		kept = max(inquiryBatches, correlatedDepth*o.N)
	}
	if !q.Fixed {
		size = int(min(samples/float64(max(inquiryBatches, kept)), largestBatch))
	}
	values, valued := make([]float64, o.M), true
	for k := range max(int(samples)/size, pilotBatches) {
		if err := q.interrupted(k); err != nil {
			return err
		}
		var err error
		if q.report.ExactValues {
			err = o.Gradient(q.force, q.X, o.Fresh(size))
			kernel.Axpy(q.force, 1, q.pull)
		} else {
			err = o.Lagrangian(q.force, values, q.X, 1, q.Multipliers, o.Fresh(size))
			q.values.add(values, size)
		}
		if k < kept {
			q.batches = append(q.batches, append([]float64{}, q.force...))
		}
		q.forces.add(q.force, size)
		if err == nil && valued && (k < pilotBatches || k%objectiveShare == 0) {
			var value float64
			value, err = o.Objective(q.X, o.Fresh(size))
			valued = !math.IsNaN(value)
			q.objective.add([]float64{value}, size)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// summarize fills the report with the residuals and their margins.
func (q *inquest) summarize() {
	r, o := q.report, q.oracle
	for j := range o.N {
		r.GradientVariance += q.forces.variance(j)
	}
	for i := range o.M {
		r.ValueVariances[i] = q.values.variance(i)
	}
	if !r.ExactValues {
		clear(q.pull) // the gradient is then the Lagrangian's
	}
	kernel.AxpyTo(r.Gradient, q.forces.value, -1, q.pull)
	r.GradientSamples, r.ConstraintSamples = q.forces.samples, q.values.samples
	r.Objective, r.ObjectiveError = q.objective.value[0], math.Sqrt(q.objective.variance(0))
	q.Tolerance.Stationarity = max(math.Sqrt(r.GradientVariance), q.Tolerance.Stationarity) // for the gauge's resolution
	q.residuals(r, &q.Request)

	// Half of the risk goes to the gap, and the rest to the constraints together.
	bounds := 1.0
	if !r.ExactValues {
		bounds = float64(o.M + o.Equalities) // an inequality has one side
	}
	q.quantile = quantile(q.Number, bounds, q.forces.batches)
	r.Margin.Stationarity = q.quantile * math.Sqrt(r.GradientVariance)
	for i, variance := range r.ValueVariances {
		margin := q.quantile * math.Sqrt(variance)
		if i >= o.Equalities {
			r.Margin.Complementarity += q.Multipliers[i] * margin
			margin = max(0, min(margin, r.Values[i]+margin))
		}
		r.Margin.Violation = math.Hypot(r.Margin.Violation, margin)
	}
	const room = 1.001 // for the rounding in a caller's own measurement
	r.Tolerance = Residuals{}.Plus(room, r.Plus(1, r.Margin))
}

// judge sets the gap, its tolerance and the verdict.
func (q *inquest) judge() error {
	r := q.report
	gain, err := q.gain()
	slack, worth := q.slack()
	var spread, spreadAtLarge, misleading, stiffness float64
	for j, x := range q.X {
		deviation := math.Sqrt(q.forces.variance(j) * q.forces.samples)
		if deviation == 0 && r.ExactValues {
			deviation = q.Deviations[j]
		}
		misled := deviation * q.Compliance[j]
		spread, misleading = spread+deviation*min(math.Abs(x), misled), misleading+deviation*misled
		spreadAtLarge += deviation * math.Abs(x)
		if q.Compliance[j] > 0 {
			stiffness += x * x / q.Compliance[j]
		}
	}
	unvalued := max(spreadShare*max(spread, leastDistance*misleading), leverShare*max(math.Abs(kernel.Dot(q.X, r.Gradient)), worth))
	if quiet := quietShare * stiffness; unvalued < quiet && gain < quiet {
		unvalued = quiet
	}
	// The gain falls with the number of samples, and the rest with its root.
	r.Gap, r.Slack, r.GapTolerance = gain+slack, slack, unvalued+slackShare*worth
	r.Shortfall = max(ratio(gain, unvalued), square(ratio(slack, slackShare*worth+unvalued)))
	r.SlackTolerance = slackShare * worth
	if valued := valueShare * (math.Abs(r.Objective) - q.quantile*r.ObjectiveError); valued*preferred > unvalued {
		g, s := gain/valued, slack/valued
		r.GapTolerance, r.SlackTolerance, r.Shortfall = valued, valued, square(s/2+math.Sqrt(s*s/4+g))
	}
	excess, noise := q.excess()
	r.Shortfall, r.LeastShortfall = max(r.Shortfall, excess), square(noise)
	r.Steep = q.steepness() > max(r.GapTolerance, steepShare*spreadAtLarge)
	r.Blind = r.ExactValues && r.GradientVariance == 0 && kernel.Dot(r.Gradient, r.Gradient) == 0
	r.Converged = r.Shortfall <= 1 && !r.Steep && !r.Blind
	return err
}

// Bend returns sᵀy for the move s from the inquiry's point to another, where y
// is the change in one batch's gradient of the Lagrangian.
func Bend(o *oracle.Oracle, inquiry *Inquiry, to []float64, draw oracle.Draw) (float64, error) {
	here, there := make([]float64, o.N), make([]float64, o.N)
	err := o.Lagrangian(here, nil, inquiry.X, 1, inquiry.Multipliers, draw)
	if err == nil {
		err = o.Lagrangian(there, nil, to, 1, inquiry.Multipliers, draw)
	}
	kernel.Axpy(there, -1, here)
	kernel.AxpyTo(here, to, -1, inquiry.X)
	return kernel.Dot(there, here), err
}

// steepness returns what x would gain, to first order, if each variable whose
// slope is beyond all doubt moved by a share of its size. It needs no curvature,
// and so catches a model whose curvature is far too high, as after a jump.
func (q *inquest) steepness() (sum float64) {
	const beyondDoubt, share = 8, 0.3
	move := make([]float64, len(q.X))
	q.Step(move, q.forces.value)
	for j, x := range q.X {
		if slope := math.Abs(ratio(move[j], q.Compliance[j])); slope > beyondDoubt*math.Sqrt(q.forces.variance(j)) {
			sum += slope * share * max(math.Abs(x), math.Abs(move[j]))
		}
	}
	return sum
}

func square(v float64) float64 { return v * v }

// ratio is a/b, and 0 if a is.
func ratio(a, b float64) float64 {
	if a == 0 {
		return 0
	}
	return a / b
}

// gain returns what x can gain for the present multipliers. The inquiry's own
// noise counts as gain too, so this errs on the high side.
func (q *inquest) gain() (float64, error) {
	const safety = 2 // for the error in the model's curvature
	if q.Gain != nil {
		gain, err := q.Gain(q.forces.value)
		return safety * gain, err
	}
	residual := q.whitened(make([]float64, len(q.X)), q.forces.value)
	// A lucky draw must not hide the noise that there is.
	var noise, most float64
	for j, own := range residual {
		if own != 0 {
			part := q.Compliance[j] * q.forces.variance(j)
			noise, most = noise+part, max(most, part)
		}
	}
	return (max(kernel.Dot(residual, residual), q.correlated(residual), noise) + q.quantile*most) / 2, nil
}

// whitened sets dst to the step along force, in units in which its square is twice its gain.
func (q *inquest) whitened(dst, force []float64) []float64 {
	q.Step(dst, force)
	for j, move := range dst {
		dst[j] = ratio(move, math.Sqrt(q.Compliance[j]))
	}
	return dst
}

// correlated returns rᵀC⁻¹r for the correlation C of the noise in r. Where the
// noise is weak in some direction, the curvature often is too: a slope there
// that no single variable shows may still lead far.
func (q *inquest) correlated(residual []float64) float64 {
	const nudge = 0.01 // keeps each batch's step on the same face of the set
	n := len(residual)
	if len(q.batches) < correlatedDepth*n {
		return 0
	}
	products, own := make([]float64, n*n), make([]float64, n)
	for _, batch := range q.batches {
		kernel.Axpy(batch, -1, q.forces.value)
		kernel.AxpyTo(batch, q.forces.value, nudge, batch)
		kernel.Axpy(q.whitened(own, batch), -1, residual)
		for j, entry := range own {
			if entry != 0 {
				kernel.Axpy(products[j*n+j:(j+1)*n], entry, own[j:])
			}
		}
	}
	correlation := mat.NewSymDense(n, products)
	for j := range own {
		own[j] = math.Sqrt(correlation.At(j, j))
	}
	for j := range n {
		for k := range j {
			correlation.SetSym(j, k, ratio(correlation.At(j, k), own[j]*own[k])/(1+leastCorrelation))
		}
		correlation.SetSym(j, j, 1)
	}
	var factor mat.Cholesky
	solution, r := mat.NewVecDense(n, own), mat.NewVecDense(n, residual)
	if !factor.Factorize(correlation) || factor.SolveVecTo(solution, r) != nil {
		return 0
	}
	return mat.Dot(solution, r)
}

// slack returns a bound on what the objective would gain if the constraints held
// with no room to spare, and what their terms are worth in it.
func (q *inquest) slack() (bound, worth float64) {
	var equations, variance float64
	for i, lambda := range q.Multipliers {
		if c := q.report.Values[i]; i < q.oracle.Equalities {
			equations += lambda * c
		} else {
			bound += lambda * max(-c, 0)
		}
		variance += lambda * lambda * q.report.ValueVariances[i]
		worth += math.Abs(lambda) * q.Terms[i]
	}
	return bound + math.Abs(equations) + math.Sqrt(variance), worth
}

// excess returns the largest factor by which a constraint's bound exceeds its
// tolerance, and the same for its noise alone if the constraint were just where the run aims it.
func (q *inquest) excess() (worst, noise float64) {
	r := q.report
	var cost float64
	for i, lambda := range q.Multipliers {
		cost += math.Abs(lambda) * math.Sqrt(r.ValueVariances[i])
	}
	for i, c := range r.Values {
		standard := math.Sqrt(r.ValueVariances[i])
		deviation, terms, room := standard*math.Sqrt(q.values.samples), q.Terms[i], max(-c, 0)
		if r.ExactValues {
			deviation = q.RowDeviations[i]
		}
		tolerance := max(leastShare*terms, min(inequalityShare*deviation, mostShare*terms))
		if equalities := q.oracle.Equalities; i < equalities {
			c, room = math.Abs(c), 0
			tolerance = max(equationShare*deviation*(1+math.Log(float64(equalities))/2), exactShare*exactShare*terms)
		}
		if q.oracle.ExactRow(i) || deviation == 0 {
			tolerance = exactShare * terms
		}
		worst = max(worst, ratio(max(c, 0)+q.quantile*standard, room+tolerance))
		if i >= q.oracle.Equalities {
			room = max(ratio(slackAim*r.SlackTolerance*standard, cost), room-q.quantile*standard)
		}
		if q.Multipliers[i] != 0 {
			noise = max(noise, ratio(q.quantile*standard, room+tolerance))
		}
	}
	return worst, noise
}

// Margins returns the number of standard errors by which to tighten each sampled
// inequality: enough to confirm it if the objective can afford that. cost is
// what one would cost, and tolerance the SlackTolerance of the last inquiry, or 0.
func Margins(cost, tolerance float64) float64 {
	const unknown, most = 1.5, 6
	if tolerance == 0 {
		return unknown
	}
	margins := slackAim * tolerance / cost
	return min(margins*min(margins, 1), most) // under one standard error, a margin confirms nothing
}
