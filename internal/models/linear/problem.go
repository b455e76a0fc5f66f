package linear

import (
	"math/bits"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// Problem is an objective and constraints made of means of terms. Its fields
// must not change after the first call. Its methods are safe for concurrent
// use, and once warm they allocate nothing.
type Problem struct {
	Width int // of a weight vector
	Terms []Term
	// Means lists the terms of each mean, which is their sum over the total of
	// their rows, or 0 without rows. The first mean is the objective.
	Means       [][]int
	Constraints []Constraint
	// Scales multiplies each mean, unless nil.
	Scales []float64

	mu   sync.Mutex
	idle []*workspace
}

// Constraint is a difference of two means, less a bound.
type Constraint struct {
	Difference
	Bound float64
}

// Sample names Size rows of each mean, drawn with replacement. A mean's rows
// depend on Seed alone. The zero Sample stands for all rows.
type Sample struct {
	Size int
	Seed uint64
}

type workspace struct {
	*pass
	means     []float64 // their values, or their weights
	gradients []float64 // of the means
	samples   [][]int   // by term
}

// Constrain adds the constraint that mean plus, less mean minus or [None], is at most bound.
func (p *Problem) Constrain(plus, minus int, bound float64) {
	p.Constraints = append(p.Constraints, Constraint{Difference{plus, minus}, bound})
}

// Rows returns the number of rows behind a mean.
func (p *Problem) Rows(mean int) (rows int) {
	for _, term := range p.Means[mean] {
		rows += p.Terms[term].Block.Len()
	}
	return rows
}

// Objective returns the first mean. It adds its gradient to gradient, unless nil.
func (p *Problem) Objective(gradient, x []float64, s Sample) float64 {
	w := p.acquire(x)
	p.ask(w, 0, s, 1, &w.means[0], gradient)
	w.run(x)
	value := w.means[0]
	p.release(w)
	return value
}

// Values sets dst to the constraints.
func (p *Problem) Values(dst, x []float64, s Sample) {
	w := p.acquire(x)
	for mean := 1; mean < len(p.Means); mean++ {
		p.ask(w, mean, s, 1, &w.means[mean], nil)
	}
	w.run(x)
	p.combine(dst, w.means)
	p.release(w)
}

// Product adds Σ weights_i ∇c_i to dst. It skips the means that weigh nothing.
func (p *Problem) Product(dst, x, weights []float64, s Sample) {
	w := p.acquire(x)
	for i, c := range p.Constraints {
		w.means[c.Plus] += weights[i]
		if c.Minus != None {
			w.means[c.Minus] -= weights[i]
		}
	}
	for mean, weight := range w.means {
		if weight != 0 {
			p.ask(w, mean, s, weight, nil, dst)
		}
	}
	w.run(x)
	p.release(w)
}

// Linearize adds the gradient of constraint i to jacobian[i*stride:], and sets
// values, unless nil, to the constraints.
func (p *Problem) Linearize(values, jacobian []float64, stride int, x []float64) {
	w, n := p.acquire(x), len(x)
	// Where constraint i is mean i+1 itself, its gradient goes straight to its row.
	direct := len(p.Constraints) == len(p.Means)-1
	for i, c := range p.Constraints {
		direct = direct && c.Difference == Difference{i + 1, None}
	}
	gradients, step := jacobian, stride
	if !direct {
		w.gradients = zeroed(w.gradients, (len(p.Means)-1)*n)
		gradients, step = w.gradients, n
	}
	gradient := func(mean int) []float64 { return gradients[(mean-1)*step:][:n] }
	for mean := 1; mean < len(p.Means); mean++ {
		sum := &w.means[mean]
		if values == nil {
			sum = nil
		}
		p.ask(w, mean, Sample{}, 1, sum, gradient(mean))
	}
	w.run(x)
	if values != nil {
		p.combine(values, w.means)
	}
	for i := 0; !direct && i < len(p.Constraints); i++ {
		c, row := p.Constraints[i], jacobian[i*stride:][:n]
		kernel.Axpy(row, 1, gradient(c.Plus))
		if c.Minus != None {
			kernel.Axpy(row, -1, gradient(c.Minus))
		}
	}
	p.release(w)
}

func (p *Problem) combine(dst, means []float64) {
	for i, c := range p.Constraints {
		dst[i] = means[c.Plus]
		if c.Minus != None {
			dst[i] -= means[c.Minus]
		}
		dst[i] -= c.Bound
	}
}

// ask queues the queries that add weight times a mean to sum, and its gradient
// to gradient.
func (p *Problem) ask(w *workspace, mean int, s Sample, weight float64, sum *float64, gradient []float64) {
	rows := p.Rows(mean)
	if rows == 0 {
		return
	}
	if p.Scales != nil {
		weight *= p.Scales[mean]
	}
	if s.Size > 0 {
		p.draw(w, mean, rows, s)
		rows = s.Size
	}
	for _, term := range p.Means[mean] {
		q := query{term: term, weight: weight / float64(rows), sum: sum, gradient: gradient}
		if s.Size > 0 {
			if q.sample = w.samples[term]; len(q.sample) == 0 {
				continue
			}
		}
		w.queries = append(w.queries, q)
	}
}

// draw sets the samples of a mean's terms. No term belongs to two means.
func (p *Problem) draw(w *workspace, mean, rows int, s Sample) {
	terms := p.Means[mean]
	for _, term := range terms {
		w.samples[term] = w.samples[term][:0]
	}
	var source rand.PCG
	source.Seed(s.Seed, s.Seed^uint64(mean)*0x9e3779b97f4a7c15)
	for range s.Size {
		scaled, _ := bits.Mul64(source.Uint64(), uint64(rows))
		row := int(scaled)
		for _, term := range terms {
			size := p.Terms[term].Block.Len()
			if row < size {
				w.samples[term] = append(w.samples[term], row)
				break
			}
			row -= size
		}
	}
}

// acquire returns a workspace with zeroed means: of the idle ones, that which
// keeps the slopes at x. One that meets a panic is never released.
func (p *Problem) acquire(x []float64) *workspace {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.idle) == 0 {
		return &workspace{pass: newPass(p.Terms, p.Width), means: make([]float64, len(p.Means)), samples: make([][]int, len(p.Terms))}
	}
	i := len(p.idle) - 1
	for i > 0 && !p.idle[i].keeps(x) {
		i--
	}
	w := p.idle[i]
	p.idle = slices.Delete(p.idle, i, i+1)
	clear(w.means)
	return w
}

func (p *Problem) release(w *workspace) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = append(p.idle, w)
}
