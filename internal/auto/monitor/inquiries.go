package monitor

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/certify"
)

// After an inquiry that fails, the next waits until the run rests on as many
// times more samples as that one fell short by, within these limits. It waits
// longer, up to longestWait, only if the noise alone demands that.
const leastWait, mostWait, longestWait = 1.5, 3.5, 200

// Inquiries says when a noisy run should ask what is left to gain, and keeps the last answer.
type Inquiries struct {
	// Gap and GapTolerance are those of the last inquiry, or 0.
	Gap, GapTolerance float64

	next           float64 // samples
	slackTolerance float64
}

// Due reports whether a point that rests on so many samples is worth an inquiry.
func (q *Inquiries) Due(samples float64) bool { return samples >= max(q.next, certify.LeastSamples/2) }

// Size returns how many samples an inquiry into such a point should take.
func (q *Inquiries) Size(samples float64) float64 { return max(samples, q.next, certify.LeastSamples) }

// Note takes in an inquiry into a point that rested on so many samples.
func (q *Inquiries) Note(report *certify.Report, samples float64) {
	if report.Converged {
		return // a resumed run repeats it
	}
	wait := float64(mostWait)
	if report.Shortfall < wait {
		wait = max(leastWait, report.Shortfall)
	}
	if report.LeastShortfall > wait {
		wait = min(report.LeastShortfall, longestWait)
	}
	q.next, q.Gap, q.GapTolerance, q.slackTolerance = wait*max(samples, report.GradientSamples), report.Gap, report.GapTolerance, report.SlackTolerance
}

// Tighten turns the standard error of each sampled inequality into the margin by which it should hold.
func (q *Inquiries) Tighten(errors, multipliers []float64) {
	var cost float64
	for i, standard := range errors {
		cost += math.Abs(multipliers[i]) * standard
	}
	margins := certify.Margins(cost, q.slackTolerance)
	for i := range errors {
		errors[i] *= margins
	}
}

// Archive lists the state to store.
func (q *Inquiries) Archive(a *archive.Archive) {
	a.Section("inquiries", 1, func() { a.Several("figures", &q.next, &q.Gap, &q.GapTolerance, &q.slackTolerance) })
}
