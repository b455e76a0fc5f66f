package experiment

import "math"

const (
	// solved is the loss below which no difference counts: the automatic mode
	// stops near it, at its default tolerance.
	solved = 1e-5
	// margin is the ratio of two median losses that counts as a difference.
	margin = 1.5
)

// score holds the medians over some runs of one setting.
type score struct{ loss, solvedAfter float64 }

func scoreOf(traces []trace) score {
	return score{
		median(traces, func(t trace) float64 { return t.final().loss }),
		median(traces, func(t trace) float64 { return t.solvedAfter }),
	}
}

// better prefers the setting that solves the problem sooner, or else ends lower.
func (s score) better(other score) bool {
	if s.solvedAfter != other.solvedAfter {
		return s.solvedAfter < other.solvedAfter
	}
	return s.loss < other.loss
}

// Verdict sets the automatic mode beside the best rival on one problem.
type Verdict struct {
	problem, rival string
	ours, theirs   score
}

func (o *outcome) verdict() Verdict {
	v := Verdict{problem: o.problem}
	for i, contender := range o.contenders {
		s := scoreOf(o.traces[i])
		if contender.kind == untuned {
			v.ours = s
		} else if contender.method != ourMethod && (v.rival == "" || s.better(v.theirs)) {
			v.rival, v.theirs = contender.label(), s
		}
	}
	return v
}

func (v Verdict) outcome() string {
	ours, theirs := max(v.ours.loss, solved), max(v.theirs.loss, solved)
	switch {
	case ours > margin*theirs || math.IsInf(ours, 1):
		return "**loses**"
	case theirs > margin*ours:
		return "beats"
	case v.ours.solvedAfter > margin*v.theirs.solvedAfter:
		return "matches, but later"
	}
	return "matches"
}

// VerdictTable has one row for each verdict.
func VerdictTable(verdicts []Verdict) Table {
	t := Table{{"Problem", "Automatic: error", "Automatic: solved after", "Best rival", "Rival: error", "Rival: solved after", "The automatic mode"}}
	for _, v := range verdicts {
		t = append(t, []string{
			v.problem, scientific(v.ours.loss), count(v.ours.solvedAfter),
			v.rival, scientific(v.theirs.loss), count(v.theirs.solvedAfter), v.outcome(),
		})
	}
	return t
}
