// Package network runs a multilayer perceptron of rectified units over dense or
// sparse rows, forward and back.
//
// Workers share a block of rows twice: by rows, to the scores and back to each
// layer's slopes, and then by weights, to the gradient. No sum is cut in either,
// so the bits do not depend on the number of workers.
package network

import (
	"slices"

	"golang.org/x/exp/constraints"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/parallel"
)

const (
	blockRows    = 256     // go through the layers together
	taskRows     = 16      // of a block, that a worker takes at a time
	pieceWeights = 8192    // of a layer, that a worker takes at a time
	workerShare  = 1 << 14 // the fewest weights that repay another worker
)

// Head receives the scores of the row at a position of a pass. Unless slopes is
// nil, it sets them to the derivatives in the scores of what is to be
// differentiated. Calls with different workers are concurrent.
type Head[F constraints.Float] func(worker, position int, scores, slopes []F)

// Net is a network over one set of rows, with the space for its passes. It does
// one at a time.
type Net[F constraints.Float] struct {
	data    *Rows[F]
	layers  []layer[F]
	pieces  []piece
	inputs  table[F]            // a block of dense rows
	sparse  [][]kernel.Entry[F] // or of sparse ones
	columns columns[F]          // and the same by columns
	scratch [][]F               // for each worker

	load, byRows, byWeights *parallel.Loop

	// Of the call in progress.
	x, gradient []float64
	ridge       F
	block       []int
	position    int // of the block's first row
	head        Head[F]
}

type layer[F constraints.Float] struct {
	inputs, outputs     int // the inputs include the constant
	at                  int // in a vector of weights
	weights, transposed table[F]
	values, slopes      table[F] // a row's outputs start at entry Panel, after the next layer's constant
}

// table is a matrix with padded rows.
type table[F constraints.Float] struct {
	data   []F
	stride int
}

func newTable[F constraints.Float](rows, stride int) table[F] {
	// A product over whole tiles may read a little past the last row.
	return table[F]{kernel.Align(make([]F, rows*stride+kernel.Panel+kernel.Tile)), stride}
}

func (t table[F]) from(row, column int) []F { return t.data[row*t.stride+column:] }
func (t table[F]) rows(from, to int) []F    { return t.data[from*t.stride : to*t.stride] }

// piece is the weights of some inputs of a layer.
type piece struct{ layer, from, to int }

func roundUp(n, multiple int) int { return (n + multiple - 1) / multiple * multiple }

// New returns a network that uses at most the given number of workers.
func New[F constraints.Float](shape Shape, data *Rows[F], workers int) *Net[F] {
	n := &Net[F]{data: data}
	at, scratch := 0, 0
	for l, outputs := range shape[1:] {
		inputs, padded := 1+shape[l], roundUp(outputs, kernel.Panel)
		stride := padded
		if l == 0 && outputs == 1 && data.isSparse() {
			stride = 1
		}
		y := layer[F]{
			inputs: inputs, outputs: outputs, at: at, weights: newTable[F](inputs, stride),
			values: newTable[F](blockRows, kernel.Panel+padded), slopes: newTable[F](blockRows, kernel.Panel+padded),
		}
		if l > 0 {
			y.transposed = newTable[F](outputs, roundUp(shape[l], kernel.Panel))
		}
		for row := range blockRows {
			y.values.from(row, kernel.Panel-1)[0] = 1
		}
		height := roundUp(min(inputs, 1+(pieceWeights-1)/stride), kernel.Tile)
		for from := 0; from < inputs; from += height {
			n.pieces = append(n.pieces, piece{l, from, min(from+height, inputs)})
		}
		n.layers, at, scratch = append(n.layers, y), at+inputs*outputs, max(scratch, height*stride)
	}
	if !data.isSparse() {
		n.inputs = newTable[F](blockRows, roundUp(data.inputs, kernel.Panel)|kernel.Panel) // an odd number of cache lines
	}
	for range max(min(workers, 1+at/workerShare), 1) {
		n.scratch = append(n.scratch, newTable[F](1, scratch).data)
	}
	n.load, n.byRows, n.byWeights = parallel.NewLoop(n.loadPiece), parallel.NewLoop(n.rowTask), parallel.NewLoop(n.addGradient)
	return n
}

// Workers returns the number of workers that a Head may see.
func (n *Net[F]) Workers() int { return len(n.scratch) }

// Load sets the weights.
func (n *Net[F]) Load(x []float64) {
	n.x = x
	n.load.RunBrief(n.Workers(), len(n.pieces))
	n.x = nil
}

func (n *Net[F]) loadPiece(_, task int) {
	p := n.pieces[task]
	y := &n.layers[p.layer]
	rows, width := y.stretches(p.from, p.to)
	for i := p.from; i < p.from+rows; i++ {
		kernel.Narrow(y.weights.from(i, 0)[:width], n.x[y.at+i*y.outputs:])
	}
	for i := max(p.from, 1); i < p.to && p.layer > 0; i++ {
		column, stride := y.transposed.from(0, i-1), y.transposed.stride
		for j, w := range y.weights.from(i, 0)[:y.outputs] {
			column[j*stride] = w
		}
	}
}

// stretches cuts the weights of some inputs into parts with no padding: one for
// each input, or one in all.
func (y *layer[F]) stretches(from, to int) (count, length int) {
	if y.weights.stride == y.outputs {
		return 1, (to - from) * y.outputs
	}
	return to - from, y.outputs
}

// Pass gives head the scores of the listed rows. Unless gradient is nil, it adds
// to it the gradient that the head's slopes imply, and ridge times each weight
// that is no bias.
func (n *Net[F]) Pass(rows []int, head Head[F], gradient []float64, ridge float64) {
	n.head, n.gradient, n.ridge, n.position = head, gradient, F(ridge), 0
	for n.block = range slices.Chunk(rows, blockRows) {
		n.sparse = n.sparse[:0]
		for r := 0; r < len(n.block) && n.data.isSparse(); r++ { // in a loop of its own, whose cache misses overlap
			n.sparse = append(n.sparse, n.data.sparseRow(n.block[r]))
		}
		n.byRows.RunBrief(n.Workers(), 1+(len(n.block)+taskRows-1)/taskRows)
		if gradient != nil {
			n.byWeights.RunBrief(n.Workers(), len(n.pieces))
		}
		n.position, n.ridge = n.position+len(n.block), 0
	}
	n.gradient = nil
}
