package stage

import (
	"errors"
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/auto/monitor"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// JudgeParams are the constants of a [Judge].
type JudgeParams struct {
	// A mean constraint value is violated if it is Clear of a batch's deviations from 0.
	Clear float64
	// The run is stuck after Stuck stages at the multipliers' cap that each kept over Kept of the violation.
	Stuck int
	Kept  float64
	// Cut multiplies the reaches when the run goes back to a better point.
	Cut float64
	// An exact problem's stages stay as long as they are while the stakes fall by Falling.
	Falling float64
	// A run that can measure its points ends after Idle stages that each gained under a share
	// of all that it has gained. That share is its work, in samples times variables, over
	// Work, and from LeastGain to MostGain: a dear problem is not worth its last digits.
	Idle                      int
	Work, LeastGain, MostGain float64
	// A network could gain a little for ever. After a random start, these two apply instead, to stages that grow no more.
	RandomIdle int
	RandomGain float64
	// Without values, it ends when the stakes have fallen to LeastGain² of their peak.
	// Far is how many times its first size x must grow to be unbounded.
	Far float64
}

// DefaultJudge holds the constants in use.
var DefaultJudge = JudgeParams{
	Clear: 0.5, Stuck: 3, Kept: 0.9, Cut: 0.25, Falling: 0.7, Idle: 3,
	Work: 1e13, LeastGain: 1e-7, MostGain: 3e-3, RandomIdle: 2, RandomGain: 0.02, Far: 1e20,
}

// Judge looks at each stage's answer.
type Judge struct {
	JudgeParams
	// Finding is set while the run is finding its units, and Grow if the next stage should cost more.
	Finding, Grow bool
	// Fresh is set from the end of a stage until the next step.
	Fresh bool
	// Measured is set if that stage's answer was compared with Best. Length is the stage's.
	Measured bool
	Length   int
	Verdict  monitor.Advice
	// First is the point that the stages started from, if the problem is noisy.
	First []float64
	// Suspect is a point of least violation that another loop has found, until the stages meet the constraints; or nil.
	Suspect []float64
	// Best is the measured point with the least objective, with what its violation is worth; or nil.
	Best *Mean

	oracle       *oracle.Oracle
	haven        []float64 // the last feasible point, or nil
	first, least float64   // objective: at the start, and at Best
	violation    float64
	peak, size   float64 // of the stakes, and of the first x
	stuck, idle  int
}

// Account is what a stage has come to.
type Account struct {
	*Source
	Plan   *Plan
	Reach  *Reach
	Gains  *Gains
	Answer *Mean
	Length int
	Growth float64 // of the stakes
	// Spare is set if the budget has room for a pass over a finite sum.
	Spare bool
	// Correct returns a point moved onto the exact constraints.
	Correct func(x []float64) ([]float64, error)
}

// NewJudge returns the judge of o's problem.
func NewJudge(o *oracle.Oracle, p JudgeParams) *Judge {
	return &Judge{JudgeParams: p, oracle: o, Finding: true, Length: 1, first: math.NaN(), least: math.NaN()}
}

// Start takes note of the first point, and of a feasible one unless that is nil.
func (j *Judge) Start(s *Source, x, weights, haven []float64) error {
	j.haven, j.size = slices.Clone(haven), max(1, math.Sqrt(kernel.Dot(x, x)))
	if s.Noisy {
		j.First = slices.Clone(x)
		return nil // a pass over the data can wait until the run has made one
	}
	_, err := j.measure(x, weights)
	return err
}

// Review judges a stage, and returns a point to go back to if it has led astray.
func (j *Judge) Review(a *Account) (back []float64, err error) {
	j.Finding = !(a.Growth < a.Reach.Finding) && a.Reach.Stake > 0 && !a.Plan.Opening
	j.Grow, j.Fresh, j.peak = !j.Finding && (a.Noisy || a.Growth > j.Falling), true, max(j.peak, a.Reach.Stake)
	j.Measured, j.Length = false, a.Length
	violation := j.excess(a)
	// The cap is to blame only if x has settled, and the violation with it.
	held := a.Gains.Saturated() && a.Growth < 1 && violation >= j.Kept*j.violation
	if j.Suspect != nil && j.violation > 0 { // clashing rows never let x settle, so only the least violation counts
		if held, violation = violation >= j.Kept*j.violation, min(violation, j.violation); held && j.Finding {
			return nil, nil
		}
	}
	utmost := held && a.Gains.Loosen()
	if j.stuck++; violation == 0 || !held {
		j.stuck = 0
	}
	if j.violation = violation; violation == 0 {
		j.Suspect = nil
	}
	switch x := a.Answer.X; {
	case math.Sqrt(kernel.Dot(x, x)) > j.Far*j.size:
		if j.Verdict = monitor.Unbounded; violation > 0 {
			j.Verdict = monitor.Diverged
		}
	case j.stuck >= j.Stuck && j.haven != nil: // a plateau, on which nothing points back
		j.stuck = 0
		a.Gains.Restrain()
		return j.haven, nil
	case j.stuck >= j.Stuck && utmost:
		j.Verdict = monitor.Infeasible
		return j.Suspect, nil
	case j.slack(a):
		j.haven = append(j.haven[:0], x...)
	}
	if a.Streaming || !a.Spare || j.Finding || a.Answer.Samples < float64(j.oracle.Terms) {
		return nil, nil
	}
	return j.compare(a)
}

// excess returns the violation of the constraints that are clearly violated.
func (j *Judge) excess(a *Account) (norm float64) {
	for i, c := range a.Answer.Values {
		if c = math.Abs(penalty.Excess(i, j.oracle.Equalities, c)); c > j.Clear*math.Sqrt(a.Gains.Variances[i]) {
			norm = math.Hypot(norm, c)
		}
	}
	return norm
}

// slack reports whether there are only inequalities, and they held on average.
func (j *Judge) slack(a *Account) bool {
	return j.oracle.Equalities == 0 && j.oracle.M > 0 && slices.Max(a.Answer.Values) <= 0
}

// compare measures the answer, and ends a run that gains no more.
func (j *Judge) compare(a *Account) (back []float64, err error) {
	x, err := a.Correct(a.Answer.X)
	if err != nil {
		return nil, err
	}
	before := j.least
	j.Measured = true
	value, err := j.measure(x, a.Answer.Weights)
	if errors.Is(err, oracle.ErrNoFullData) {
		a.Streaming = true
		return nil, nil
	}
	share := max(j.LeastGain, min(float64(j.oracle.Samples)*float64(j.oracle.N)/j.Work, j.MostGain))
	patience := j.Idle
	if a.Reach.opened {
		share, patience, j.Grow = j.RandomGain, j.RandomIdle, false
	}
	gained := max(j.first-j.least, math.Abs(j.least))
	// An early stage may gain nothing because its steps are still too long.
	if j.idle++; !(math.Abs(before-value) <= share*gained || (value >= before && a.Reach.Stake <= share*gained)) {
		j.idle = 0
	}
	if j.violation == 0 || !a.Gains.Saturated() {
		if j.idle >= patience || a.Reach.Stake <= j.LeastGain*j.LeastGain*j.peak {
			j.Verdict = monitor.Stalled
		}
	}
	return nil, err
}

// measure returns the objective at x, plus twice what its violation is worth, or NaN. It keeps the best point.
func (j *Judge) measure(x, weights []float64) (value float64, err error) {
	o, constraints := j.oracle, oracle.Linearization{Values: make([]float64, j.oracle.M)}
	if o.Terms > 0 {
		value, err = o.FullGradient(make([]float64, o.N), x)
	} else {
		value, err = o.Objective(x, o.Fresh(1))
	}
	if err != nil || math.IsNaN(value) {
		return value, err
	}
	if err := o.Evaluate(&constraints, x, false); err != nil {
		return value, err
	}
	// The multipliers may have grown since the best point was measured.
	worth := func(values []float64) (sum float64) {
		for i, c := range values {
			sum += 2 * math.Abs(weights[i]*penalty.Excess(i, o.Equalities, c))
		}
		return sum
	}
	if j.Best == nil {
		j.first = value
	}
	if j.Best == nil || value+worth(constraints.Values) <= j.least+worth(j.Best.Values) {
		j.Best, j.least = &Mean{X: slices.Clone(x), Weights: slices.Clone(weights), Values: constraints.Values}, value
	}
	return value + worth(constraints.Values), nil
}

// Archive lists the state to store.
func (j *Judge) Archive(a *archive.Archive) {
	measured := j.Best != nil
	a.Section("judge", 1, func() {
		for _, flag := range []*bool{&j.Finding, &j.Grow, &j.Fresh, &j.Measured, &measured} {
			a.Bool("flags", flag)
		}
		archive.Count(a, "verdict", &j.Verdict)
		a.Require(j.Verdict == monitor.GoOn || (j.Verdict >= monitor.Stalled && j.Verdict <= monitor.Diverged), "verdict")
		a.Optional("first", &j.First, j.oracle.N)
		a.Optional("suspect", &j.Suspect, j.oracle.N)
		a.Optional("haven", &j.haven, j.oracle.N)
		a.Several("figures", &j.first, &j.least, &j.violation, &j.peak, &j.size)
		a.Counts("counts", &j.stuck, &j.idle, &j.Length)
	})
	if measured && a.Restoring() {
		j.Best = NewMean(make([]float64, j.oracle.N), make([]float64, j.oracle.M))
	}
	if measured {
		j.Best.Archive(a, "best")
	}
}
