package oracle

import (
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/difference"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
)

// A survey of the samples may take 1/surveyShare of the probes so far. The next
// comes after surveyPause times its cost.
const surveyShare, surveyPause = 20, 8

// differences is the state of a run that lacks some derivative.
type differences struct {
	difference.Scheme
	nextSurvey int64  // in probes
	lastID     uint64 // of the batch last differenced
}

// Differenced reports whether some derivative comes from differences of values.
func (o *Oracle) Differenced() bool { return o.differences != nil }

// RoughSamples reports whether differenced samples have shown a kink or a jump.
// Their differences round it off, so two gradients close together would not.
func (o *Oracle) RoughSamples() bool { return o.differences != nil && o.differences.Rough }

// SetUnits gives the differences each variable's present scale of movement. It
// copies lengths, which a checkpoint does not store; nil forgets them.
func (o *Oracle) SetUnits(lengths []float64) {
	if d := o.differences; d != nil {
		d.Units = append(d.Units[:0], lengths...)
	}
}

// ArchiveProbes lists the count and the state of the differences.
func (o *Oracle) ArchiveProbes(a *archive.Archive) {
	archive.Count(a, "oracle.probes", &o.Probes)
	if d := o.differences; d != nil {
		archive.Count(a, "oracle.surveys", &d.Surveyed)
		archive.Count(a, "oracle.surveys", &d.nextSurvey)
		a.Word("oracle.surveys", &d.lastID)
		a.Bool("oracle.surveys", &d.Rough)
		a.Bool("oracle.surveys", &d.Jumps)
		a.Optional("oracle.widths", &d.Widths, o.N)
		a.Require(!slices.ContainsFunc(d.Widths, func(width float64) bool { return !(width > 0) }), "oracle.widths")
	}
}

func (o *Oracle) countProbes() {
	if d := o.differences; d != nil {
		o.Probes += d.Probes.Swap(0)
	}
}

// survey renews the differences' widths if that is due, but not between two uses of one batch.
func (o *Oracle) survey(x []float64, draw Draw) {
	if o.calls.Survey != nil {
		o.surveyIfDue(x, draw)
	}
}

func (o *Oracle) surveyIfDue(x []float64, draw Draw) {
	d := o.differences
	if before := o.Probes; d.Widths == nil || (before >= d.nextSurvey && draw.ID != d.lastID) {
		o.calls.Survey(x, before/surveyShare, o.stream.batch(draw.derive(surveyBranch, 1)).Rand)
		o.countProbes()
		d.nextSurvey = o.Probes + surveyPause*(o.Probes-before)
	}
	d.lastID = draw.ID
}
