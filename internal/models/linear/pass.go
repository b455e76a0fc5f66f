package linear

import (
	"runtime"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/parallel"
)

// The sizes that cut a pass into pieces. They fix the order of every sum.
const (
	stripRows   = 240     // rows between the forward and the backward product; whole bundles
	taskEntries = 1 << 15 // entries that are worth a task, or waking a core
	taskReuse   = 16      // entries of a task for each slot of its table, at least
	queryTasks  = 64      // tasks of a query, at most
	waveFloats  = 1 << 22 // partial gradients held at once, unless a wave has
	waveTasks   = 8       // fewer tasks than this
	keptSlopes  = 1 << 25 // slopes kept from one call to the next, at most
)

// query asks for a term's sum and, optionally, its gradient.
type query struct {
	term     int
	sample   []int // rows, with repeats; nil for all
	weight   float64
	sum      *float64  // receives += weight·sum, unless nil
	gradient []float64 // receives += weight·∇sum, unless nil
}

// task is the part of a query that one worker does.
type task struct {
	*query
	layout   table
	from, to int       // among the block's rows, or the sample's
	private  bool      // each entry has a slot of its own
	slopes   []float64 // where the rows' slopes are kept, or nil
	known    bool      // slopes already holds them

	total   float64
	partial []float64 // the gradient, as a table
}

// pass is the space that one call at a time needs to evaluate terms.
type pass struct {
	terms []Term
	width int
	x     []float64

	queries  []query
	tasks    []task
	wave     []task
	columns  []uint32  // of the private tasks
	partials []float64 // of the wave
	workers  []*worker
	loop     *parallel.Loop

	// A call for values alone keeps its slopes, since one for the gradient at
	// the same point often follows and then needs no forward product.
	keptAt []float64
	slopes [][]float64 // by term; nil if there are too many
	kept   []bool
}

type worker struct {
	weights, scores []float64
	sampled         kernel.Rows
}

func newPass(terms []Term, width int) *pass {
	p := &pass{terms: terms, width: width, kept: make([]bool, len(terms))}
	p.loop = parallel.NewLoop(func(w, t int) { p.workers[w].do(&p.wave[t], p.x) })
	var slopes int64
	for _, t := range terms {
		slopes += int64(t.Block.Len()) * int64(len(t.Scores))
	}
	if slopes <= keptSlopes {
		p.slopes = make([][]float64, len(terms))
	}
	return p
}

// keeps reports whether the kept slopes are those at x.
func (p *pass) keeps(x []float64) bool { return len(p.keptAt) == len(x) && kernel.Equal(p.keptAt, x) }

// run answers the queries at x, and forgets them.
func (p *pass) run(x []float64) {
	p.x, p.tasks, p.columns = x, p.tasks[:0], p.columns[:0]
	entries := 0
	for i := range p.queries {
		entries += p.plan(&p.queries[i])
	}
	p.planSlopes()
	workers := 1
	if entries >= 2*taskEntries {
		workers = min(runtime.GOMAXPROCS(0), len(p.tasks))
	}
	for len(p.workers) < workers {
		p.workers = append(p.workers, new(worker))
	}
	for rest := p.tasks; len(rest) > 0; rest = rest[len(p.wave):] {
		p.planWave(rest)
		p.loop.Run(workers, len(p.wave))
		p.reduce()
	}
	clear(p.queries)
	p.x, p.queries = nil, p.queries[:0]
}

// plan cuts a query into tasks, and returns about how many entries they read.
func (p *pass) plan(q *query) (entries int) {
	term := &p.terms[q.term]
	block := term.Block
	layout := table{term, block.columns, p.width}
	rows, entries := block.Len(), len(block.rows.Slots)*block.rows.Height
	if q.sample != nil {
		rows, entries = len(q.sample), int(min(float64(entries)/float64(rows)*float64(len(q.sample)), 1<<26))
		if entries < len(block.columns)/2 { // a few wide rows: spare the rest of the table
			first := len(p.columns)
			for _, i := range q.sample {
				from, to, _ := block.entries(i)
				for _, slot := range block.rows.Slots[from:to] {
					p.columns = append(p.columns, block.columns[slot])
				}
			}
			layout.columns = p.columns[first:]
			p.tasks = append(p.tasks, task{query: q, layout: layout, to: rows, private: true})
			return entries
		}
	}
	tasks := min(max(entries/taskSize(len(block.columns)), 1), queryTasks)
	size := (rows/tasks/kernel.Bundle + 1) * kernel.Bundle
	for from := 0; from < rows; from += size {
		p.tasks = append(p.tasks, task{query: q, layout: layout, from: from, to: min(from+size, rows)})
	}
	return entries
}

// taskSize returns the entries that a task should read. One core adds up the
// tasks' tables, so a task is well above its table's size where that leaves enough tasks.
func taskSize(slots int) int {
	return max(taskEntries, taskReuse*slots, 16*min(taskReuse*slots, taskEntries/2))
}

// planSlopes tells the tasks over whole blocks where to keep or find slopes.
func (p *pass) planSlopes() {
	if p.slopes == nil {
		return
	}
	checked, current := false, false
	for i := range p.tasks {
		t := &p.tasks[i]
		keep, reuse := t.gradient == nil, t.sum == nil && p.kept[t.term]
		if t.sample != nil || !keep && !reuse {
			continue
		}
		if !checked {
			checked, current = true, p.keeps(p.x)
		}
		outputs := len(t.layout.term.Scores)
		if keep {
			if !current {
				p.keptAt, current = append(p.keptAt[:0], p.x...), true
				clear(p.kept)
			}
			p.slopes[t.term] = kernel.Resize(p.slopes[t.term], kernel.ScoreSpace(t.layout.term.Block.Len(), outputs))
			p.kept[t.term] = true
		}
		if current {
			t.slopes, t.known = p.slopes[t.term][t.from*outputs:], !keep
		}
	}
}

// planWave takes as many tasks as there is room for the gradients of.
func (p *pass) planWave(tasks []task) {
	room := func(t *task) int {
		if t.gradient == nil {
			return 0
		}
		return (t.layout.len() + lanes - 1) / lanes * lanes
	}
	n, floats := 0, 0
	for ; n < len(tasks) && (n < waveTasks || floats < waveFloats); n++ {
		floats += room(&tasks[n])
	}
	p.wave, p.partials = tasks[:n], kernel.Resize(p.partials, floats)
	free := p.partials
	for i := range p.wave {
		t := &p.wave[i]
		t.partial, free = free[:room(t)], free[room(t):]
	}
}

// reduce delivers the wave's results, in the order of its tasks.
func (p *pass) reduce() {
	for i := 0; i < len(p.wave); {
		first := &p.wave[i]
		for i++; i < len(p.wave) && p.wave[i].query == first.query; i++ {
			first.total += p.wave[i].total
			kernel.Axpy(first.partial, 1, p.wave[i].partial)
		}
		if first.sum != nil {
			*first.sum += first.weight * first.total
		}
		if first.gradient != nil {
			first.layout.store(first.gradient, first.weight, first.partial)
		}
	}
}

func (w *worker) do(t *task, x []float64) {
	term := t.layout.term
	outputs := len(term.Scores)
	if !t.known {
		w.weights, w.scores = kernel.Resize(w.weights, t.layout.len()), kernel.Resize(w.scores, kernel.ScoreSpace(stripRows, outputs))
		t.layout.load(w.weights, x)
	}
	clear(t.partial)
	slot := uint32(0)
	for start := t.from; start < t.to; start += stripRows {
		rows, from, to := &term.Block.rows, start, min(start+stripRows, t.to)
		if t.sample != nil {
			term.Block.gather(&w.sampled, t.sample[from:to])
			rows, from, to = &w.sampled, 0, to-from
			for e := 0; t.private && e < len(rows.Slots); e++ {
				rows.Slots[e] = slot
				slot++
			}
		}
		slopes := w.scores
		if t.slopes != nil {
			slopes = t.slopes[(start-t.from)*outputs:]
		}
		if !t.known {
			rows.Mul(w.scores, w.weights, outputs, from, to)
			t.total += term.Link(slopes, w.scores[:(to-from)*outputs])
		}
		if t.gradient != nil {
			rows.AddMulT(t.partial, slopes, outputs, from, to)
		}
	}
}
