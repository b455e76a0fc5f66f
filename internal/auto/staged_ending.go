package auto

import (
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/auto/monitor"
	"github.com/mlalm-go/mlalm/internal/auto/stage"
	"github.com/mlalm-go/mlalm/internal/auto/step"
	"github.com/mlalm-go/mlalm/internal/solver/certify"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// tighten makes each sampled inequality hold by a few standard errors of the stage's mean, unless the user has set a tolerance.
func (s *staged) tighten() {
	if s.config.Tolerance > 0 {
		return
	}
	shifts := s.gains.Shifts
	for i := s.oracle.Equalities; i < len(shifts); i++ {
		if s.source.NoisyRow[i] {
			shifts[i] = math.Sqrt(s.gains.Variances[i] * float64(s.plan.Size) / s.plan.Samples())
		}
	}
	s.inquiry.Tighten(shifts, s.gains.Weights)
}

func (s *staged) Point() (x, multipliers, values []float64) { return s.reach.X, s.gains.Weights, nil }

func (s *staged) Ending() (verdict monitor.Advice, streaming bool) {
	if s.judge.Verdict == monitor.GoOn && s.judge.Fresh && !s.affords(0) {
		return monitor.Spent, s.source.Streaming
	}
	return s.judge.Verdict, s.source.Streaming
}

func (s *staged) Standing() Standing {
	standing := Standing{Tolerance: certify.Uniform(s.config.tolerance()), BatchSize: s.plan.Size, Objective: math.NaN(), Rough: true}
	standing.Estimate.Stationarity = s.residual
	standing.Estimate.Violation, standing.Estimate.Complementarity = penalty.Residuals(s.gains.Values, s.gains.Weights, s.oracle.Equalities)
	standing.Gap, standing.GapTolerance = s.inquiry.Gap, s.inquiry.GapTolerance
	return standing
}

func (s *staged) Parameters() (stepSize, forgetting, penalty, dualStepSize float64) {
	return s.reach.StepSize(&s.plan), s.reach.Rate, s.gains.Typical[0], s.gains.Typical[1]
}

func (s *staged) Scales() *Scales { return nil }

func (s *staged) Note() string {
	if !s.saturated {
		return ""
	}
	return "the gradient has vanished in some variables, as for an action that a policy never takes, so no sample can show what they hide"
}

func (s *staged) inquiring() bool { return s.source.Streaming && s.config.Tolerance == 0 }

func (s *staged) Promising(bool) bool {
	const doubt = 2.5 // standard errors
	switch {
	case !s.judge.Fresh || s.judge.Finding || s.judge.Verdict > monitor.Stalled:
		return false
	case s.inquiring():
		return s.inquiry.Due(s.answer.Samples) && s.affords(s.answer.Samples)
	}
	// Without a tolerance of the user's, an exact problem must pass a test that kinks rule out.
	return s.config.Tolerance > 0 && doubt*math.Sqrt(s.reach.Noise()*float64(s.plan.Size)/s.answer.Samples) <= s.config.Tolerance
}

func (s *staged) Check(meter *certify.Meter, request certify.Request) (report *certify.Report, err error) {
	if request.X, err = s.corrected(s.answer.X); err != nil {
		return nil, err
	}
	if request.Multipliers = s.answer.Weights; !s.inquiring() {
		request.Noise = s.reach.Noise() * float64(s.plan.Size)
		return meter.Measure(request)
	}
	projection, lengths := s.projection(), slices.Clone(s.reach.Reach)
	for j, x := range request.X {
		lengths[j] = max(lengths[j], math.Abs(x))
	}
	inquiry := certify.Inquiry{
		Request: request, Samples: s.answer.Samples, Compliance: projection.Compliance,
		Deviations: deviations(s.reach.Squares(), s.plan.Size), RowDeviations: deviations(s.gains.Variances, s.plan.Size),
		Step: func(move, force []float64) { projection.Move(move, request.X, force) },
	}
	if s.oracle.M > 0 {
		if inquiry.Terms, err = s.source.Terms(request.X, lengths, request.BatchSize); err != nil {
			return nil, err
		}
	}
	if report, err = meter.Inquire(inquiry); err == nil && report.Converged && s.judge.First != nil {
		var variables []int
		variables, err = s.source.Saturated(s.judge.First, request.X, request.Multipliers, request.BatchSize)
		s.saturated = variables != nil
		report.Converged, report.LeastShortfall = !s.saturated, math.Inf(1)
	}
	if err == nil {
		s.saturated = s.saturated || report.Blind
		s.inquiry.Note(report, s.answer.Samples)
	}
	return report, err
}

// deviations turns the variances of a batch of that size into the deviations of one sample.
func deviations(variances []float64, size int) []float64 {
	result := make([]float64, len(variances))
	for k, variance := range variances {
		result[k] = math.Sqrt(variance * float64(size))
	}
	return result
}

func (s *staged) projection() *step.Projection {
	return &step.Projection{Domain: s.domain, Equalities: s.oracle.Equalities, Compliance: s.reach.Compliance(s.judge.Length)}
}

// Answer returns the best point that was measured, or else the mean of this stage and the last.
func (s *staged) Answer() (x, multipliers []float64, err error) {
	if best := s.judge.Best; best != nil && (s.judge.Measured || !s.source.Noisy) {
		x, err = s.calibrated(best.X, best.Weights)
		return x, best.Weights, err
	}
	mean := stage.NewMean(s.reach.X, s.gains.Weights)
	settled := !s.judge.Finding && !s.reach.Travelling() // else a mean would lag behind the iterate
	if s.judge.Fresh || settled {
		mean.Set(s.answer)
		mean.Samples /= 2 // it is the older, and may lag
	}
	if s.mean.Samples > 0 && settled {
		mean.Add(s.mean.X, s.mean.Weights, s.mean.Values, s.mean.Samples)
	}
	if err := s.domain.Project(mean.X); err != nil {
		return nil, nil, err
	}
	if x, err = s.corrected(mean.X); err == nil {
		x, err = s.calibrated(x, mean.Weights)
	}
	return x, mean.Weights, err
}
