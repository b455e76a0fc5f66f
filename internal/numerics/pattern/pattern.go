// Package pattern holds the structure of sparse derivatives: where their
// entries lie, how to find that out by probing, and how to get the entries from
// a few products.
package pattern

import "slices"

// Pattern is the places of a matrix's entries, by rows. A matrix is a pattern
// and a slice with one value for each of its Indices.
type Pattern struct {
	Columns int
	Starts  []int   // row i is entries Starts[i] to Starts[i+1]
	Indices []int32 // each entry's column, rising within a row
}

// New returns a pattern with no rows yet.
func New(columns int) *Pattern { return &Pattern{Columns: columns, Starts: []int{0}} }

// Empty returns the pattern of a zero matrix.
func Empty(rows, columns int) *Pattern {
	return &Pattern{Columns: columns, Starts: make([]int, rows+1)}
}

// FromCoordinates returns the pattern of entries that come in any order and may
// repeat, and the place of each in it.
func FromCoordinates(rows, columns int, is, js []int) (p *Pattern, places []int) {
	buckets := make([][]int32, rows)
	counts, space := make([]int, rows), make([]int32, len(is))
	for _, i := range is {
		counts[i]++
	}
	for i, count := range counts {
		buckets[i], space = space[:0:count], space[count:]
	}
	for k, i := range is {
		buckets[i] = append(buckets[i], int32(js[k]))
	}
	p = New(columns)
	p.Indices = make([]int32, 0, len(is))
	for _, bucket := range buckets {
		slices.Sort(bucket)
		p.AddRow(slices.Compact(bucket)...)
	}
	places = make([]int, len(is))
	for k, i := range is {
		places[k], _ = p.Find(i, js[k])
	}
	return p, places
}

// AddRow ends a row, which has the given columns and any that were appended to Indices before.
func (p *Pattern) AddRow(columns ...int32) {
	p.Indices = append(p.Indices, columns...)
	p.Starts = append(p.Starts, len(p.Indices))
}

// Rows returns the number of rows.
func (p *Pattern) Rows() int { return len(p.Starts) - 1 }

// Row returns the columns of row i.
func (p *Pattern) Row(i int) []int32 { return p.Indices[p.Starts[i]:p.Starts[i+1]] }

// Entries returns the columns of row i, and its part of values.
func (p *Pattern) Entries(i int, values []float64) (columns []int32, entries []float64) {
	from, to := p.Starts[i], p.Starts[i+1]
	return p.Indices[from:to], values[from:to]
}

// Find returns the place of entry (i, j), if there is one.
func (p *Pattern) Find(i, j int) (place int, found bool) {
	place, found = slices.BinarySearch(p.Row(i), int32(j))
	return p.Starts[i] + place, found
}

// Transpose returns the transposed pattern, and the place in p of each of its entries.
func (p *Pattern) Transpose() (t *Pattern, sources []int) {
	t = Empty(p.Columns, p.Rows())
	for _, j := range p.Indices {
		t.Starts[j+1]++
	}
	for j := range p.Columns {
		t.Starts[j+1] += t.Starts[j]
	}
	t.Indices, sources = make([]int32, len(p.Indices)), make([]int, len(p.Indices))
	next := slices.Clone(t.Starts)
	for i := range p.Rows() {
		for k, j := range p.Row(i) {
			t.Indices[next[j]], sources[next[j]] = int32(i), p.Starts[i]+k
			next[j]++
		}
	}
	return t, sources
}

// Union returns the entries of either of two patterns of one shape.
func Union(a, b *Pattern) *Pattern {
	union := New(a.Columns)
	var row []int32
	for i := range a.Rows() {
		row = append(append(row[:0], a.Row(i)...), b.Row(i)...)
		slices.Sort(row)
		union.AddRow(slices.Compact(row)...)
	}
	return union
}

// Mirrored returns the entries of a square pattern and of its transpose.
func (p *Pattern) Mirrored() *Pattern {
	t, _ := p.Transpose()
	return Union(p, t)
}

// Lower returns the entries on and below the diagonal.
func (p *Pattern) Lower() *Pattern {
	lower := New(p.Columns)
	for i := range p.Rows() {
		end, _ := p.Find(i, i+1)
		lower.AddRow(p.Indices[p.Starts[i]:end]...)
	}
	return lower
}

// Mul sets dst to Ax, for as many rows as dst has.
func (p *Pattern) Mul(dst, values, x []float64) {
	for i := range dst {
		var sum float64
		columns, entries := p.Entries(i, values)
		for k, j := range columns {
			sum += entries[k] * x[j]
		}
		dst[i] = sum
	}
}

// AddMulT adds Aᵀw to dst, for as many rows as w has.
func (p *Pattern) AddMulT(dst, values, w []float64) {
	for i, weight := range w {
		columns, entries := p.Entries(i, values)
		for k, j := range columns {
			dst[j] += entries[k] * weight
		}
	}
}

// MulSymmetric sets dst to Ax, where the pattern is the lower triangle of A.
func (p *Pattern) MulSymmetric(dst, values, x []float64) {
	for i, own := range x {
		var sum float64
		columns, entries := p.Entries(i, values)
		for k, j := range columns {
			sum += entries[k] * x[j]
			dst[j] += entries[k] * own // overwritten below if j is i
		}
		dst[i] = sum
	}
}
