// Package linear evaluates means of losses of linear scores over a data set:
// the insides of the ready-made models.
//
// The rows are packed once into a [Block] for each class. A [Term] sums a loss
// over a block, and a [Problem] combines terms into an objective and
// constraints. Passes use every core, in tasks that depend on the data alone.
package linear

import (
	"encoding/binary"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

const (
	lanes = kernel.Lanes
	// prefetchRows is how far ahead a sample's scattered rows are asked for.
	prefetchRows = 3
)

// Block is a set of rows, packed for the kernels. Only the columns that it uses
// have slots, so the cost of a pass does not grow with the data's width.
type Block struct {
	rows    kernel.Rows
	len     int      // the last bundle is filled up with rows of zeros
	columns []uint32 // the first column of each slot, ascending
	unit    float64  // what a stored value of 1 stands for
}

// Len returns the number of rows.
func (b *Block) Len() int { return b.len }

// entries returns the range of the entries of row i, and its place in its bundle.
func (b *Block) entries(i int) (from, to, place int) {
	if b.rows.Height > 1 {
		i, place = i/kernel.Bundle, i%kernel.Bundle
	}
	return b.rows.Starts[i], b.rows.Starts[i+1], place
}

// gather sets dst to the sampled rows, in bundles of one. It keeps dst's storage.
func (b *Block) gather(dst *kernel.Rows, sample []int) {
	src := &b.rows
	dst.Height, dst.Runs, dst.Starts = 1, src.Runs, append(dst.Starts[:0], 0)
	total := 0
	for _, i := range sample { // a loop of its own, so that the cache misses overlap
		from, to, _ := b.entries(i)
		total += to - from
		dst.Starts = append(dst.Starts, total)
	}
	dst.Slots, dst.Codes, dst.Values = sized(dst.Slots, total), dst.Codes[:0], dst.Values[:0]
	if len(src.Codes) > 0 {
		dst.Codes = sized(dst.Codes, total*lanes)
	} else {
		dst.Values = kernel.Resize(dst.Values, total*src.Span())
	}
	for n, i := range sample {
		if n+prefetchRows < len(sample) {
			from, to, _ := b.entries(sample[n+prefetchRows])
			src.Prefetch(from, to)
		}
		from, to, place := b.entries(i)
		out := dst.Starts[n]
		copy(dst.Slots[out:], src.Slots[from:to])
		first, end := from*src.Height+place, to*src.Height
		switch {
		case len(src.Codes) > 0:
			for part := first; part < end; part, out = part+src.Height, out+1 {
				setCodes(dst.Codes, out, codesAt(src.Codes, part))
			}
		case src.Runs:
			for part := first; part < end; part, out = part+src.Height, out+1 {
				*runAt(dst.Values, out) = *runAt(src.Values, part)
			}
		default:
			for part := first; part < end; part, out = part+src.Height, out+1 {
				dst.Values[out] = src.Values[part]
			}
		}
	}
}

func runAt(values []float64, run int) *[lanes]float64 { return (*[lanes]float64)(values[run*lanes:]) }

func codesAt(codes []byte, run int) uint64 {
	return binary.LittleEndian.Uint64(codes[run*lanes : run*lanes+lanes])
}

func setCodes(codes []byte, run int, word uint64) {
	binary.LittleEndian.PutUint64(codes[run*lanes:run*lanes+lanes], word)
}

// sized returns n elements of any value, in the storage of s if that is large enough.
func sized[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }

// zeroed is sized, with every element zero.
func zeroed[T any](s []T, n int) []T {
	if n > cap(s) {
		return make([]T, n)
	}
	clear(s[:n])
	return s[:n]
}
