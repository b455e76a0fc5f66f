package network

import (
	"slices"

	"golang.org/x/exp/constraints"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// rowTask takes some rows of the block forward and back. The last task instead
// sorts a sparse block by columns for the gradient: a second worker starts with
// it, and a lone one comes to it with the rows in its cache.
func (n *Net[F]) rowTask(worker, task int) {
	from := task * taskRows
	if from >= len(n.block) {
		if n.gradient != nil && n.data.isSparse() && n.layers[0].weights.stride > 1 {
			n.prefetch(0, len(n.block))
			n.columns.fill(n.sparse, n.data.inputs)
		}
		return
	}
	to := min(from+taskRows, len(n.block))
	n.prefetch(from, min(to+taskRows, len(n.block)))
	n.forward(from, to)
	last := &n.layers[len(n.layers)-1]
	for r := from; r < to; r++ {
		var slopes []F
		if n.gradient != nil {
			slopes = last.slopes.from(r, kernel.Panel)[:last.outputs]
		}
		n.head(worker, n.position+r, last.values.from(r, kernel.Panel)[:last.outputs], slopes)
	}
	if n.gradient != nil {
		n.backward(from, to)
	}
}

// prefetch asks for some of the block's rows at once. They lie all over memory,
// and waiting for each in turn would take longer than a small network does.
func (n *Net[F]) prefetch(from, to int) {
	for r := from; r < to; r++ {
		if n.data.isSparse() {
			kernel.Prefetch(n.sparse[r])
		} else {
			kernel.Prefetch(n.data.denseRow(n.block[r]))
		}
	}
}

// input returns the inputs of layer l, with a row for each of the block's.
func (n *Net[F]) input(l int) table[F] {
	if l == 0 {
		return n.inputs
	}
	below := n.layers[l-1].values
	return table[F]{below.from(0, kernel.Panel-1), below.stride}
}

func (n *Net[F]) forward(from, to int) {
	for r := from; r < to && !n.data.isSparse(); r++ {
		copy(n.inputs.from(r, 0), n.data.denseRow(n.block[r]))
	}
	for l := range n.layers {
		y := &n.layers[l]
		width := y.weights.stride
		if l == 0 && n.data.isSparse() {
			for r := from; r < to; r++ {
				kernel.Combine(y.values.from(r, kernel.Panel)[:width], y.weights.data, width, n.sparse[r])
			}
		} else {
			in := n.input(l)
			kernel.Product(y.values.from(from, kernel.Panel), y.values.stride, kernel.Strided[F]{Data: in.from(from, 0), Down: in.stride, Across: 1},
				y.weights.data, width, roundUp(to-from, kernel.Tile), y.inputs, width)
		}
		if l < len(n.layers)-1 {
			kernel.Gate(y.values.rows(from, to), y.values.rows(from, to))
		}
	}
}

func (n *Net[F]) backward(from, to int) {
	for l := len(n.layers) - 1; l > 0; l-- {
		y, below := &n.layers[l], &n.layers[l-1]
		kernel.Product(below.slopes.from(from, kernel.Panel), below.slopes.stride, kernel.Strided[F]{Data: y.slopes.from(from, kernel.Panel), Down: y.slopes.stride, Across: 1},
			y.transposed.data, y.transposed.stride, roundUp(to-from, kernel.Tile), y.outputs, y.transposed.stride)
		kernel.Gate(below.slopes.rows(from, to), below.values.rows(from, to))
	}
}

// addGradient adds the block's gradient in one piece of the weights.
func (n *Net[F]) addGradient(worker, task int) {
	p := n.pieces[task]
	y := &n.layers[p.layer]
	sums, slopes := table[F]{n.scratch[worker], y.weights.stride}, y.slopes.from(0, kernel.Panel)
	if sums.stride == 1 { // one output over sparse rows, which are not worth sorting by columns
		part := sums.data[:p.to-p.from]
		clear(part)
		for r, row := range n.sparse {
			slope := slopes[r*y.slopes.stride]
			for _, e := range row {
				if i := uint(e.Index) - uint(p.from); i < uint(len(part)) {
					part[i] += slope * e.Value
				}
			}
		}
	} else if p.layer == 0 && n.data.isSparse() {
		const band = 64 // outputs, whose slopes for a batch fit in the first cache
		for j := 0; j < sums.stride; j += band {
			for i := p.from; i < p.to; i++ {
				kernel.Combine(sums.from(i-p.from, j)[:min(band, sums.stride-j)], slopes[j:], y.slopes.stride, n.columns.column(i))
			}
		}
	} else {
		in := n.input(p.layer)
		kernel.Product(sums.data, sums.stride, kernel.Strided[F]{Data: in.from(0, p.from), Down: 1, Across: in.stride},
			slopes, y.slopes.stride, roundUp(p.to-p.from, kernel.Tile), len(n.block), sums.stride)
	}
	add := func(from, to int, ridge F) {
		rows, width := y.stretches(from, to)
		for i := from; i < from+rows; i++ {
			kernel.AddWide(n.gradient[y.at+i*y.outputs:][:width], sums.from(i-p.from, 0), ridge, y.weights.from(i, 0))
		}
	}
	if p.from == 0 {
		add(0, 1, 0)
	}
	add(max(p.from, 1), p.to, n.ridge)
}

// columns is a block of sparse rows, by columns. An entry's index is its row in the block.
type columns[F constraints.Float] struct {
	starts  []int
	entries []kernel.Entry[F]
}

func (c *columns[F]) column(j int) []kernel.Entry[F] { return c.entries[c.starts[j]:c.starts[j+1]] }

// fill is a counting sort.
func (c *columns[F]) fill(rows [][]kernel.Entry[F], inputs int) {
	c.starts = slices.Grow(c.starts[:0], inputs+2)[:inputs+2]
	clear(c.starts)
	counts := c.starts[2:]
	for _, row := range rows {
		for _, e := range row {
			counts[e.Index]++
		}
	}
	total := 0
	for j, count := range counts {
		total += count
		counts[j] = total
	}
	if total > len(c.entries) {
		c.entries = make([]kernel.Entry[F], 2*total)
	}
	next, entries := c.starts[1:], c.entries // each moves from its column's start to the next's
	for r, row := range rows {
		for _, e := range row {
			at := next[e.Index]
			entries[at], next[e.Index] = kernel.Entry[F]{Index: uint32(r), Value: e.Value}, at+1
		}
	}
}
