// Package ldl factors sparse symmetric matrices as LDLᵀ, with a diagonal D and in
// an order that is fixed beforehand. A quasi-definite matrix [H Jᵀ; J -C], with H
// and C positive definite, has such a factor in every order (Vanderbei, 1995).
// Whenever there is one, the signs of D are those of the eigenvalues.
package ldl

import (
	"errors"
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/pattern"
)

var (
	// ErrTooLarge reports that a factor would not fit in [Limits].Bytes.
	ErrTooLarge = errors.New("the sparse factor would not fit in its memory limit")
	// ErrTooSlow reports that a factorisation would take more than [Limits].Work.
	ErrTooSlow = errors.New("the sparse factor would take too long")
	// ErrBreakdown reports a pivot that is zero or not finite.
	ErrBreakdown = errors.New("the matrix has no factor in this order")
)

const (
	// lostPivot is the share of its terms below which a pivot is rounding error.
	lostPivot = 0x1p-50
	// vectorGain is about how much faster a block's arithmetic is than a single column's.
	vectorGain = 6
	// pollEvery is the work between two calls of Interrupt: about a millisecond.
	pollEvery = 1 << 21
)

// Limits bounds what a factor may take.
type Limits struct {
	Bytes int64   // at most 16 GiB count, so that places fit in 32 bits
	Work  float64 // as [Factor] counts it; 0 for no limit
	// Interrupt, unless it is nil, is called now and then during long work, and its error ends that.
	Interrupt func() error
}

// check returns the limit that a factor of this size would break, if any.
func (l *Limits) check(bytes, work float64) error {
	switch {
	case bytes > min(float64(l.Bytes), valueBytes*math.MaxInt32):
		return ErrTooLarge
	case l.Work > 0 && work > l.Work:
		return ErrTooSlow
	}
	return nil
}

// Factor holds one pattern's analysis, and the factor of the last matrix with that pattern.
type Factor struct {
	Entries int     // of L, below the diagonal
	Work    float64 // of one factorisation, in scalar multiplications

	order    []int32
	matrix   *pattern.Pattern // reordered; row k holds column k below the diagonal
	places   []int            // in it, of the caller's entries
	entries  []float64
	diagonal []float64

	blocks           []block
	rows             []int32
	values           []float64
	pivots, inverses []float64 // both are 0 for a removed row
	updates          []update  // those of column k start at updateStarts[k]
	updateStarts     []int32

	column                  []float64 // zero between uses
	x, b, residual, product []float64
	watch                   watch
	unfinished              bool // the last factorisation
}

// A block is adjacent columns of L. Its rows are those below the diagonal in its
// first column, and its values a row-major matrix, with zeros on and above L's diagonal.
type block struct {
	first, width      int32
	rows, end, values int32 // places in Factor.rows and Factor.values
}

// An update names a block that has an entry in some row, and which of its rows that is.
type update struct{ block, row int32 }

type watch struct {
	interrupt func() error
	work      int
}

func (w *watch) spend(work int) error {
	if w.work += work; w.work < pollEvery || w.interrupt == nil {
		return nil
	}
	w.work = 0
	return w.interrupt()
}

// SetEntries sets the entries off the diagonal, in the order of the pattern.
func (f *Factor) SetEntries(values []float64) {
	for k, place := range f.places {
		f.entries[place] = values[k]
	}
}

// Factorise factors the matrix with this diagonal, and counts its negative
// eigenvalues. An infinite entry removes its row and column: that unknown is 0 in
// every solution. A pivot that is lost in rounding, as a repeated row's is, takes
// the size of that rounding and the sign of its diagonal entry.
func (f *Factor) Factorise(diagonal []float64) (negative int, err error) {
	for k, i := range f.order {
		f.diagonal[k] = diagonal[i]
	}
	column := f.column
	if f.unfinished { // what is left may not be finite, and some of it would be multiplied by zero
		clear(f.values)
		clear(column)
	}
	f.unfinished = true
	for index := range f.blocks {
		b := &f.blocks[index]
		width := int(b.width)
		for offset := range width {
			k := int(b.first) + offset
			pivot, inverse, work := 0.0, 0.0, 0
			if own := f.diagonal[k]; !(math.Abs(own) > math.MaxFloat64) {
				var terms float64
				terms, work = f.gatherColumn(k)
				pivot, column[k] = own+column[k], 0
				if rounding := lostPivot * terms; math.Abs(pivot) < rounding {
					pivot = math.Copysign(rounding, own)
				}
				if inverse = 1 / pivot; !(math.Abs(pivot+inverse) <= math.MaxFloat64) {
					return 0, ErrBreakdown
				}
				if pivot < 0 {
					negative++
				}
			}
			f.pivots[k], f.inverses[k] = pivot, inverse
			place := int(b.values) + offset*width + offset
			for _, i := range f.rows[int(b.rows)+offset : b.end] {
				f.values[place], column[i] = column[i]*inverse, 0
				place += width
			}
			if err := f.watch.spend(work); err != nil {
				return 0, err
			}
		}
	}
	f.unfinished = false
	return negative, nil
}

// gatherColumn sets f.column to column k of the matrix, but for its diagonal entry, less
// the updates from earlier columns. It returns the size of the diagonal's updates.
func (f *Factor) gatherColumn(k int) (terms float64, work int) {
	column := f.column
	rows, entries := f.matrix.Entries(k, f.entries)
	for e, i := range rows {
		column[i] = entries[e]
	}
	for _, u := range f.updates[f.updateStarts[k]:f.updateStarts[k+1]] {
		b := &f.blocks[u.block]
		rows := f.rows[b.rows+u.row : b.end]
		if b.width == 1 {
			values := f.values[b.values+u.row:][:len(rows)]
			scaled := values[0] * f.pivots[b.first]
			if scaled == 0 {
				continue
			}
			for e, i := range rows {
				column[i] -= values[e] * scaled
			}
			terms, work = terms+math.Abs(values[0]*scaled), work+len(rows)
			continue
		}
		width := int(b.width)
		values, scaled, product := f.values[b.values+u.row*b.width:], f.x[:width], f.product[:len(rows)]
		for c, pivot := range f.pivots[b.first:][:width] {
			scaled[c] = values[c] * pivot
			terms += math.Abs(values[c] * scaled[c])
		}
		kernel.MatVec(product, values, scaled)
		for e, i := range rows {
			column[i] -= product[e]
		}
		work += len(rows) * width
	}
	return terms, work
}
