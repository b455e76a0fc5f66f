package classify

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/mlalm-go/mlalm/internal/models/rates"
)

// trial is rows held out of training, and the test that they give of the limits.
// docs/classify.md says why each of its two forms is valid.
type trial struct {
	held subset
	risk float64 // of each bound
}

// heldEvery is the number of rows for each that is held out.
const heldEvery = 2

// holdOut takes rows out of the problem, so that the limits fail with
// probability at most risk.
func holdOut(p *problem, risk float64, random *rand.Rand) (*trial, error) {
	if i := slices.IndexFunc(p.limits, func(l Limit) bool { return l.Measure.isLoss() || l.Max == 0 }); i >= 0 {
		return nil, fmt.Errorf("no number of rows can show with confidence that the %s is at most %v", p.describe(i), p.limits[i].Max)
	}
	t, isHeld := &trial{risk: risk / float64(len(p.limits))}, make([]bool, len(p.cells))
	hold := func(rows []int, count, total float64) {
		random.Shuffle(len(rows), func(i, j int) { rows[i], rows[j] = rows[j], rows[i] })
		for _, i := range rows[:int(math.Ceil(float64(len(rows))*count/total))] {
			isHeld[i] = true
		}
	}
	if p.HasGap() {
		t.risk = risk / 2 // a gap has two ends
		hold(slices.Clone(p.all.rows), 1, heldEvery)
	}
	for class := 0; class < p.Classes && !p.HasGap(); class++ {
		if cells := p.OfClass(class); slices.ContainsFunc(p.limits, func(l Limit) bool { return l.Of == class }) {
			total := rates.Total(p.all.counts, cells)
			hold(p.all.in(cells), t.useful(p.limits, class, math.Ceil(total/heldEvery)), total)
		}
	}
	t.held, p.fit = p.choose(func(i int) bool { return isHeld[i] }), p.choose(func(i int) bool { return !isHeld[i] })
	if err := t.checkRows(p); err != nil {
		return nil, err
	}
	if p.HasGap() {
		p.aims = t.tightened(p, rungs[len(rungs)-1])
	}
	return t, p.checkTrainable(p.fit.sizes)
}

func (t *trial) upper(errors, rows float64) float64 { return rates.Upper(errors, rows, t.risk) }

// useful returns the fewest rows of a class that allow as many errors as the given
// number do. Any more would only make the test stricter than it need be.
func (t *trial) useful(limits []Limit, class int, rows float64) float64 {
	limit := 1.0
	for _, l := range limits {
		if l.Of == class {
			limit = min(limit, l.Max)
		}
	}
	allowed := float64(rates.Allowed(int(rows), limit, func(errors float64) float64 { return t.upper(errors, rows) }))
	for allowed >= 0 && rows > 1 && t.upper(allowed, rows-1) <= limit {
		rows--
	}
	return rows
}

// checkRows refuses a limit that even a model with no error could not be shown to keep.
func (t *trial) checkRows(p *problem) error {
	for i, span := range p.Limits {
		needed := rates.Needed(p.limits[i].Max, t.risk)
		for r := span.From; r < span.To; r++ {
			if t.held.sizes[r] >= needed {
				continue
			}
			subject, group := "class "+nameAt(p.classNames, p.limits[i].Of), "group "+nameAt(p.groupNames, p.Rates[r].In[0]/p.Classes)
			switch p.limits[i].Measure {
			case Parity:
				subject = group
			case Opportunity:
				subject += " in " + group
			}
			return fmt.Errorf("%s has %.0f rows, but needs %.0f to show at this confidence that the %s is at most %v",
				subject, p.all.sizes[r], max(heldEvery*needed, p.all.sizes[r]+heldEvery*(needed-t.held.sizes[r])), p.describe(i), p.limits[i].Max)
		}
	}
	return nil
}

// bounds returns what the held rows show of each limit, given their rates.
func (t *trial) bounds(p *problem, seen []float64) []float64 {
	low, high := make([]float64, len(seen)), make([]float64, len(seen))
	for r, rows := range t.held.sizes {
		events := math.Round(seen[r] * rows)
		low[r], high[r] = rates.Lower(events, rows, t.risk), t.upper(events, rows)
	}
	return p.Values(low, high)
}

func (t *trial) test(p *problem, x []float64) []float64 {
	_, seen := p.count(x, &t.held)
	return t.bounds(p, seen)
}

// rungs are the models to test, strictest first, by how many widths of its bound
// each limit is tightened.
var rungs = []float64{2, 1.5, 1.25, 1, 0.75}

// tightened returns the limits, less a multiple of the width that their bounds may have.
func (t *trial) tightened(p *problem, widths float64) []float64 {
	const least = 0.1 // of a limit, as one of 0 is met only by a useless model
	typical := slices.Repeat([]float64{0.5}, len(p.Rates))
	for i, span := range p.Limits {
		if !span.Gap {
			typical[span.From] = p.limits[i].Max
		}
	}
	maxima, centres := p.maxima(), p.Values(typical, typical)
	for i, bound := range t.bounds(p, typical) {
		maxima[i] = max(maxima[i]-widths*(bound-centres[i]), least*maxima[i])
	}
	return maxima
}

// conclude returns the model to give, and its bounds.
func (t *trial) conclude(p *problem, trained, multipliers []float64) (x, bounds []float64) {
	if p.HasGap() {
		return t.climb(p, trained)
	}
	x = t.setBiases(p, trained, multipliers)
	return x, t.test(p, x)
}

// setBiases raises the limited classes by the least that the held rows demand. As
// that may be less than training gave them, it first takes some of that back: a
// multiplier λ adds about log(1 + λ/share) to its class's score.
func (t *trial) setBiases(p *problem, trained, multipliers []float64) []float64 {
	const mostTaken = 1
	maxima, offsets := p.maxima(), make([]float64, p.Classes)
	for i, multiplier := range multipliers {
		offsets[p.limits[i].Of] -= min(math.Log1p(max(multiplier, 0)*p.all.total/p.all.sizes[i]), mostTaken)
	}
	trained, _ = p.adjust(trained, maxima, nil)
	x := p.offset(trained, offsets)
	if shifted, found := p.shift(x, append(p.demands(x, &p.all, maxima, share), p.demands(x, &t.held, maxima, t.upper)...)); found {
		return shifted
	}
	return trained
}

// climb tests ever looser models, and returns the last before one fails.
func (t *trial) climb(p *problem, trained []float64) (x, bounds []float64) {
	maxima := p.maxima()
	for i, widths := range rungs {
		next, kept := p.adjust(trained, t.tightened(p, widths), nil)
		if !kept && x == nil && i+1 < len(rungs) {
			continue // the held rows have no part in this choice
		}
		shown := t.test(p, next)
		passes := true
		for j, bound := range shown {
			passes = passes && bound <= maxima[j]
		}
		if passes || x == nil {
			x, bounds = next, shown
		}
		if !passes {
			break
		}
	}
	return x, bounds
}
