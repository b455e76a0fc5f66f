package ad

import (
	"math/rand/v2"
	"slices"
)

const (
	surveySeed = 0x5eed
	// A survey looks at this many scenarios, to catch one that differs in its
	// constraints, and to see a Score that not all of them have.
	surveySamples = 8
	// A threshold starts from enough scenarios to have tailSamples beyond it,
	// but no more than mostTailSamples in all.
	tailSamples     = 20
	mostTailSamples = 10_000
)

// survey calls the model's functions at the start, to learn their constraints.
// It records Exact, and returns the first threshold of each CVaR.
func (p *problem) survey(x []float64) (thresholds []float64, err error) {
	m := &p.model
	switch {
	case m.Sample != nil:
		p.sampled = &part{name: sampleName, function: func(p *Pass, x []Value, rng *rand.Rand, _ int) { m.Sample(p, x, rng) }}
	case m.Term != nil:
		p.sampled = &part{name: termName, terms: m.Terms, function: func(p *Pass, x []Value, _ *rand.Rand, i int) { m.Term(p, x, i) }}
	}
	if p.sampled != nil {
		if thresholds, err = p.sampled.surveyScenarios(x); err != nil {
			return nil, err
		}
	}
	if m.Exact != nil {
		p.exact = &part{name: exactName, variables: len(x), function: func(p *Pass, x []Value, _ *rand.Rand, _ int) { m.Exact(p, x) }}
		if p.recorded, err = record(p.exact, slices.Concat(x, thresholds)); err != nil {
			return nil, err
		}
	}
	p.equalities = p.placeRows(0, func(kind rowKind) bool { return kind == equality })
	p.inequalities = p.placeRows(p.equalities, func(kind rowKind) bool { return kind != equality })
	return thresholds, nil
}

// placeRows numbers the rows of some kinds from first on, and returns how many there are.
func (p *problem) placeRows(first int, wanted func(rowKind) bool) (count int) {
	for _, f := range []*part{p.exact, p.sampled} {
		if !f.hasRows() {
			continue
		}
		f.places = resize(f.places, len(f.kinds))
		for i, kind := range f.kinds {
			if wanted(kind) {
				f.places[i] = first + count
				count++
			}
		}
	}
	return count
}

func (f *part) surveyScenarios(x []float64) (thresholds []float64, err error) {
	f.variables = len(x)
	rng := rand.New(rand.NewPCG(surveySeed, surveySeed))
	err = f.use(x, func(p *Pass) error {
		f.call(p, rng, 0)
		f.kinds, f.tails = slices.Clone(p.kinds), len(p.tails)
		tails, count := slices.Clone(p.tails), float64(surveySamples)
		for _, tail := range tails {
			count = max(count, min(tailSamples/tail.share, mostTailSamples))
		}
		losses := make([][]float64, len(tails))
		for range int(count) {
			f.repeat(p, rng, rng.IntN(max(f.terms, 1)))
			f.history = f.history || p.needsHistory()
			for i, tail := range p.tails {
				losses[i] = append(losses[i], tail.loss.number)
			}
		}
		for i, tail := range tails {
			thresholds = append(thresholds, quantile(losses[i], tail.share))
		}
		return nil
	})
	if err != nil || f.tails == 0 {
		return nil, err
	}
	return thresholds, f.use(slices.Concat(x, thresholds), func(p *Pass) error {
		f.repeat(p, rng, 0)
		p.checkTails()
		return nil
	})
}
