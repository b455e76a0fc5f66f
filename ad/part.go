package ad

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm"
)

// The names of a model's functions.
const (
	exactName  = "Exact"
	sampleName = "Sample"
	termName   = "Term"
)

// part is one function of a model, evaluated on a tape. A nil part states nothing.
type part struct {
	name      string
	function  func(p *Pass, x []Value, rng *rand.Rand, term int)
	variables int // without the thresholds
	terms     int

	// What the survey found.
	kinds   []rowKind
	places  []int // of each row, among all the problem's
	tails   int
	history bool // it uses Chance or Score

	passes sync.Pool
}

// request asks for the objective if weight is not 0, for the rows if there is a
// place for their values, and for the gradient of weight·f + w·c if there is one
// for that. Each part sets its own rows, and adds to the gradient.
type request struct {
	x, grad, values []float64
	weight          float64
	w               []float64   // nil is zero
	batch           mlalm.Batch // of size 0 for all the terms
}

func (r *request) needs(row int) bool { return r.values != nil || (r.w != nil && r.w[row] != 0) }

func (f *part) hasRows() bool { return f != nil && len(f.kinds) > 0 }

// concerns reports whether the request needs anything of this part.
func (f *part) concerns(r *request) bool {
	return f != nil && (r.weight != 0 || slices.ContainsFunc(f.places, r.needs))
}

// use lends a pass at x, and turns a misuse into an error.
func (f *part) use(x []float64, work func(p *Pass) error) (err error) {
	p, _ := f.passes.Get().(*Pass)
	if p == nil {
		p = &Pass{part: f}
	}
	defer f.passes.Put(p)
	defer rescue(&err)
	defer p.end()
	p.begin(x)
	return work(p)
}

// call runs the function once.
func (f *part) call(p *Pass, rng *rand.Rand, term int) {
	p.restart()
	f.function(p, p.variables[:f.variables:f.variables], rng, term)
}

// repeat is call, after the survey.
func (f *part) repeat(p *Pass, rng *rand.Rand, term int) {
	if f.call(p, rng, term); !slices.Equal(p.kinds, f.kinds) || len(p.tails) != f.tails {
		fail("Model.%s must state the same kinds of constraint in the same order at every call, and call CVaR as often: "+
			"it gave %d constraints and %d CVaRs at first, and now %d and %d", f.name, len(f.kinds), f.tails, len(p.kinds), len(p.tails))
	}
}

// evaluate answers a request with the means over its batch, or over all the terms.
func (f *part) evaluate(r *request) (objective float64, err error) {
	if !f.concerns(r) {
		return 0, nil
	}
	count := r.batch.Size
	if count == 0 || f.name == exactName {
		count = max(f.terms, 1)
	}
	return f.sum(r, 0, count, count)
}

// sum answers with the sums of the calls from first to end, divided by count.
// The tape holds one call at a time.
func (f *part) sum(r *request, first, end, count int) (objective float64, err error) {
	err = f.use(r.x, func(p *Pass) error {
		if r.grad != nil {
			f.pilot(p, r)
		}
		f.eachRow(r.values, func(float64) float64 { return 0 })
		for i := first; i < end; i++ {
			term := i
			if r.batch.Size > 0 && f.terms > 0 {
				term = r.batch.Rand.IntN(f.terms)
			}
			f.repeat(p, r.batch.Rand, term)
			if err := f.collect(p, r); err != nil {
				return err
			}
			objective += p.objective.number
		}
		f.eachRow(r.values, func(sum float64) float64 { return sum / float64(count) })
		if r.grad != nil {
			floats.AddScaled(r.grad, 1/float64(count), p.adjoints[:len(r.grad)])
		}
		return nil
	})
	return objective / float64(count), err
}

// A pass over all the terms is cut by their number alone, so that its bits do
// not depend on the number of cores.
const smallestShard, mostShards = 256, 32

// evaluateShards is evaluate over all the terms, on all cores.
func (f *part) evaluateShards(r request) (objective float64, err error) {
	shards := make([]struct {
		request
		objective float64
		err       error
	}, min(f.terms/smallestShard, mostShards))
	size := (f.terms-1)/len(shards) + 1
	var running sync.WaitGroup
	for i := range shards {
		s := &shards[i]
		s.request = r
		s.grad, s.values = slices.Clone(r.grad), slices.Clone(r.values)
		clear(s.grad)
		running.Go(func() { s.objective, s.err = f.sum(&s.request, i*size, min((i+1)*size, f.terms), f.terms) })
	}
	running.Wait()
	f.eachRow(r.values, func(float64) float64 { return 0 })
	for _, s := range shards {
		objective, err = objective+s.objective, cmp.Or(err, s.err)
		floats.Add(r.grad, s.grad)
		if r.values != nil {
			for _, at := range f.places {
				r.values[at] += s.values[at]
			}
		}
	}
	return objective, err
}

// collect adds the last call to the sums.
func (f *part) collect(p *Pass, r *request) error {
	if err := p.checkValues(r); err != nil {
		return err
	}
	if r.values != nil {
		for i, row := range p.rows {
			r.values[f.places[i]] += row.number
		}
	}
	if r.grad == nil {
		return nil
	}
	err := p.differentiate(r)
	if f.history {
		p.learn(r)
	}
	return err
}

func (f *part) eachRow(values []float64, change func(float64) float64) {
	if values != nil {
		for _, at := range f.places {
			values[at] = change(values[at])
		}
	}
}

// pilot starts the batch's history. Its samples have a stream of their own, so
// the batch is the same with and without a gradient.
func (f *part) pilot(p *Pass, r *request) {
	p.baseline, p.margins = running{}, resize(p.margins, len(f.kinds))
	if !f.history {
		return
	}
	clear(p.margins)
	rng := rand.New(rand.NewPCG(r.batch.ID, surveySeed))
	for range pilotSamples {
		f.repeat(p, rng, 0)
		p.learn(r)
	}
}
