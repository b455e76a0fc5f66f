package metric

import (
	"errors"
	"math"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/units"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
)

// TrendParams are the constants of a [Trend].
type TrendParams struct {
	Probe     float64 // the length of the first probe of curvature, per problem size
	FirstStep float64 // the same of the first step, at most
	// Differences turn rough when noise makes up RoughShare of their squares, and smooth again below
	// SmoothShare. Between the two, a quasi-Newton matrix would start from noisy pairs.
	RoughShare, SmoothShare float64
	Damping                 float64 // times ℓ²/μ: at 2, the estimate's error decays as in the mean-square stability of SGD
	LeastBend               float64 // μ counts as at least this share of ℓ
	Wander                  float64 // the problem sizes over which an estimate's error may carry x before it is forgotten
	Leap                    float64 // the problem sizes beyond which a step would lose x in the rounding of the prox; 0 for no limit
	Flat                    float64 // the roundings within which a change in gradient teaches nothing, unless B expected more: B would fall to 0
}

// DefaultTrend holds the constants in use.
var DefaultTrend = TrendParams{Probe: 1e-4, FirstStep: 0.3, RoughShare: 0.05, SmoothShare: 0.02, Damping: 2, LeastBend: 0.02, Wander: 3, Leap: 1e6, Flat: 1e3}

// Trend keeps running means of what moves show, and stands between them and the
// metric: where single differences are too noisy to trust, B gets the means.
type Trend struct {
	TrendParams
	Metric Metric
	// Rough is set while differences are that noisy.
	Rough bool
	// Pauses is the number of batches that are drawn between two steps, besides their own.
	Pauses int

	state *estimate.State
	// Means of |sᵀy|/|s|² and |y|²/|s|² for the whole smooth gradient, and of the latter for F alone.
	bend, swing, objectiveSwing float64
}

// NewTrend returns a trend that feeds m.
func NewTrend(s *estimate.State, m Metric, p TrendParams) *Trend {
	return &Trend{TrendParams: p, Metric: m, state: s}
}

// Reset measures F's curvature and its noise over a short random move, and
// makes B a multiple of that.
func (t *Trend) Reset(multiple float64, weights []float64) error {
	s := t.state
	t.bend, t.swing, t.objectiveSwing = 0, 0, 0
	err := s.Probe(t.Probe * s.Units.Size)
	if probe := s.Move.Objective; err == nil {
		t.bend, t.swing, t.objectiveSwing = math.Abs(probe.SY)/probe.SS, probe.YY/probe.SS, probe.YY/probe.SS
		_, err = s.Objective.Second()
	}
	if err != nil && !errors.Is(err, estimate.ErrOutside) {
		return err
	}
	curvature := max(math.Sqrt(t.objectiveSwing), s.Strength/(t.FirstStep*s.Units.Size))
	if curvature == 0 {
		curvature = 1
	}
	t.judge(weights)
	t.Metric.Reset(multiple * curvature)
	return nil
}

// Bent reports whether any move has changed the gradient.
func (t *Trend) Bent() bool { return t.swing > 0 }

// Stiffness returns the objective's curvature, or its slope over the problem's size if that is more.
func (t *Trend) Stiffness() float64 {
	return max(math.Sqrt(t.objectiveSwing), t.state.Strength/t.state.Units.Size)
}

// Learn takes in the move that the state has just accepted, in iteration number.
func (t *Trend) Learn(number int, lesson *Lesson) error {
	s, whole := t.state, lesson.Whole
	rate := estimate.SwingRate
	if t.Rough && s.Objective.Sampled() {
		rate = min(rate, estimate.SwingPerForgetting*s.Objective.Forgetting())
	}
	rate = max(rate, 1/float64(number+1))
	t.objectiveSwing += rate * (lesson.Objective.YY/whole.SS - t.objectiveSwing)
	t.swing += rate * (whole.YY/whole.SS - t.swing)
	t.bend += rate * (math.Abs(whole.SY)/whole.SS - t.bend)
	t.judge(lesson.Weights)

	if lesson.Least = LeastCurvature; t.Leap > 0 {
		lesson.Least = max(lesson.Least, s.Strength/(t.Leap*s.Units.Size))
	}
	switch curvature, rounding := t.Metric.Curvature(), units.Epsilon*s.Strength; {
	case t.Rough:
		t.Metric.Reset(max(math.Sqrt(t.swing), curvature/2, lesson.Least))
	case math.Sqrt(whole.YY) >= t.Flat*rounding || curvature*math.Sqrt(whole.SS) >= t.Flat*rounding:
		return t.Metric.Learn(lesson)
	}
	return nil
}

func (t *Trend) judge(weights []float64) {
	_, swing := t.state.Constraints.PullError(weights)
	limit := t.RoughShare
	if t.Rough {
		limit = t.SmoothShare
	}
	t.Rough = t.differenceNoise(swing) > limit*t.swing
}

// differenceNoise returns ℓ², where a same-batch difference over a step s has noise ℓ|s|.
func (t *Trend) differenceNoise(ofRows float64) float64 {
	return t.state.Objective.Share()*t.objectiveSwing + ofRows
}

// Resize follows a change of batch size that multiplies variances by ratio.
func (t *Trend) Resize(ratio float64) {
	t.state.Constraints.Resize(ratio)
	removed := t.state.Objective.Resize(ratio)
	t.swing = max(t.swing-removed*t.objectiveSwing, ratio*t.swing)
	t.objectiveSwing *= 1 - removed
}

// Added returns what noise adds to the curvature, for these weights of the constraints.
func (t *Trend) Added(weights []float64) float64 {
	s := t.state
	if !s.Noisy() {
		return 0
	}
	pull, swing := s.Constraints.PullError(weights)
	damping := t.wander(s.Objective.Error()) + t.wander(pull)
	if noise := t.differenceNoise(swing); noise > 0 {
		damping += t.Damping * noise / max(t.bend, t.LeastBend*math.Sqrt(noise))
	}
	return damping
}

// wander returns the damping that, where nothing curves, keeps an estimate's
// error from carrying x across the problem before the error is forgotten.
func (t *Trend) wander(e estimate.Error) float64 {
	if e.Noise == 0 || e.Variance == 0 {
		return 0
	}
	memory := max(1, min(e.Noise/float64(t.state.Batch.Size)/e.Variance, e.Age)/float64(1+t.Pauses)) // in steps
	return math.Sqrt(e.ScaledVariance()) * memory / (t.Wander * t.state.Units.Size)
}

// Archive lists the state to store.
func (t *Trend) Archive(a *archive.Archive) {
	a.Section("trend", 1, func() {
		a.Bool("rough", &t.Rough)
		a.Counts("pauses", &t.Pauses)
		a.Several("means", &t.bend, &t.swing, &t.objectiveSwing)
	})
	t.Metric.Archive(a)
}
