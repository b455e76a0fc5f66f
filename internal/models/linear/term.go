package linear

import "github.com/mlalm-go/mlalm/internal/numerics/kernel"

// None stands for a zero in a [Difference].
const None = -1

// Difference is item Plus less item Minus of some list. Either may be [None].
type Difference struct{ Plus, Minus int }

// Link returns the sum of a function over z, and sets slopes to its derivatives.
type Link func(slopes, z []float64) float64

// Term is the sum of Link over each score of each row of a block. The variables
// x are weight vectors, one after another, and a score is the product of a row
// with a difference of two of them.
type Term struct {
	Block  *Block
	Link   Link
	Scores []Difference
}

// stride returns the length of one slot in the term's tables.
func (t *Term) stride() int { return t.Block.rows.Stride(len(t.Scores)) }

// table is the layout of a term's weights, or of its gradient, for the kernels.
type table struct {
	term    *Term
	columns []uint32 // the first column of each slot
	width   int      // of a weight vector
}

func (t table) len() int { return len(t.columns) * t.term.stride() }

// load fills dst from the variables x.
func (t table) load(dst, x []float64) {
	rows, outputs := &t.term.Block.rows, len(t.term.Scores)
	clear(dst)
	t.eachShare(dst, x, func(part []float64, output int, columns []uint32, factor float64, vector []float64) {
		rows.AddToTable(part, outputs, output, columns, factor, vector)
	})
}

// store adds weight times the gradient in src to dst, which is laid out as x.
func (t table) store(dst []float64, weight float64, src []float64) {
	rows, outputs := &t.term.Block.rows, len(t.term.Scores)
	t.eachShare(src, dst, func(part []float64, output int, columns []uint32, factor float64, vector []float64) {
		rows.AddFromTable(vector, weight*factor, part, outputs, output, columns)
	})
}

// eachShare calls do for each weight vector of x that has a share in an output,
// over one part of the table at a time, which stays in the cache.
func (t table) eachShare(entries, x []float64, do func(part []float64, output int, columns []uint32, factor float64, vector []float64)) {
	const partFloats = 4096
	stride, unit := t.term.stride(), t.term.Block.unit
	slots := max(partFloats/stride, 32)
	for first := 0; first < len(t.columns); first += slots {
		part, columns := entries[first*stride:], t.columns[first:min(first+slots, len(t.columns))]
		for k, score := range t.term.Scores {
			if score.Plus != None {
				do(part, k, columns, unit, x[score.Plus*t.width:][:t.width])
			}
			if score.Minus != None {
				do(part, k, columns, -unit, x[score.Minus*t.width:][:t.width])
			}
		}
	}
}

// EachRow calls visit with the scores at x of each row, in the block's order,
// for weight vectors of the given width.
func (t *Term) EachRow(x []float64, width int, visit func(scores []float64)) {
	layout, outputs := table{t, t.Block.columns, width}, len(t.Scores)
	weights := kernel.Resize(nil, layout.len())
	layout.load(weights, x)
	scores := make([]float64, kernel.ScoreSpace(stripRows, outputs))
	for from := 0; from < t.Block.Len(); from += stripRows {
		to := min(from+stripRows, t.Block.Len())
		t.Block.rows.Mul(scores, weights, outputs, from, to)
		for i := range to - from {
			visit(scores[i*outputs:][:outputs])
		}
	}
}
