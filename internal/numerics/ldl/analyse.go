package ldl

import (
	"cmp"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/pattern"
)

// Columns with one pattern form a block if there are enough to fill a vector.
// A block's own triangle is multiplied as if it were square, so it is kept narrow.
const narrowestBlock, widestBlock = kernel.Lanes, 6 * kernel.Lanes

// What a factor takes, in bytes: for each value of L, for each row of a block
// (its index and its update), and for each row of the matrix.
const valueBytes, blockRowBytes, rowBytes = 8, 12, 96

// Analyse orders a symmetric matrix and finds the pattern of L. The pattern has
// each entry off the diagonal once, on either side, and none on it. The error is
// [ErrTooLarge], [ErrTooSlow] or that of the interrupt.
func Analyse(p *pattern.Pattern, limits Limits) (*Factor, error) {
	n, adjacent := p.Rows(), p.Mirrored()
	f := &Factor{watch: watch{interrupt: limits.Interrupt}}
	order, err := minimumDegree(adjacent, &f.watch, &limits)
	if err != nil {
		return nil, err
	}
	// A postorder of the elimination tree makes the same fill, and puts like columns side by side.
	f.order = postorder(eliminationTree(adjacent, order), order)
	parents := eliminationTree(adjacent, f.order)
	f.permute(p)
	byRows, _ := f.matrix.Transpose()

	// Row k of L is the part of the tree between the matrix's entries in that row and k.
	counts, seen := make([]int, n), make([]int32, n)
	var entries float64
	for k := range int32(n) {
		seen[k] = k
		length := 0
		for _, j := range byRows.Row(int(k)) {
			for ; seen[j] != k; j = parents[j] {
				seen[j] = k
				counts[j]++
				length++
			}
		}
		entries += float64(length)
		if err := cmp.Or(limits.check(entries*valueBytes, 0), f.watch.spend(4*length)); err != nil {
			return nil, err
		}
	}
	if err := f.allocate(parents, counts, &limits); err != nil {
		return nil, err
	}
	f.listUpdates(byRows, parents)
	return f, nil
}

func invert(order []int32) []int32 {
	places := make([]int32, len(order))
	for k, i := range order {
		places[i] = int32(k)
	}
	return places
}

// eliminationTree returns the first row below the diagonal in each column of L (Liu, 1986).
func eliminationTree(adjacent *pattern.Pattern, order []int32) (parents []int32) {
	places := invert(order)
	parents = slices.Repeat([]int32{none}, len(order))
	ancestors := slices.Clone(parents)
	for k := range int32(len(order)) {
		for _, neighbour := range adjacent.Row(int(order[k])) {
			for j := places[neighbour]; j != none && j < k; {
				next := ancestors[j]
				if ancestors[j] = k; next == none {
					parents[j] = k
				}
				j = next
			}
		}
	}
	return parents
}

// postorder rearranges an order so that each subtree comes just before its root.
func postorder(parents, order []int32) []int32 {
	n := len(order)
	sizes := slices.Repeat([]int{1}, n)
	for k, parent := range parents {
		if parent != none {
			sizes[parent] += sizes[k]
		}
	}
	result, ends, rootEnd := make([]int32, n), make([]int, n), n
	for k := n - 1; k >= 0; k-- {
		end := &rootEnd
		if parents[k] != none {
			end = &ends[parents[k]]
		}
		ends[k] = *end - 1
		result[ends[k]] = order[k]
		*end -= sizes[k]
	}
	return result
}

// permute sets up the reordered matrix.
func (f *Factor) permute(p *pattern.Pattern) {
	n, places := p.Rows(), invert(f.order)
	columns, rows := make([]int, 0, len(p.Indices)), make([]int, 0, len(p.Indices))
	for i := range n {
		for _, j := range p.Row(i) {
			columns, rows = append(columns, int(min(places[i], places[j]))), append(rows, int(max(places[i], places[j])))
		}
	}
	f.matrix, f.places = pattern.FromCoordinates(n, n, columns, rows)
	f.entries = make([]float64, len(f.matrix.Indices))
}

// allocate cuts the columns into blocks, and makes room for L if it fits.
func (f *Factor) allocate(parents []int32, counts []int, limits *Limits) error {
	n := len(parents)
	var rows, values int64
	f.blocks = make([]block, 0, n)
	for first := 0; first < n; {
		width := 1
		for k := first; width < widestBlock && parents[k] == int32(k+1) && counts[k] == counts[k+1]+1; k++ {
			width++
		}
		if width < narrowestBlock {
			width = 1
		} else if counts[first] >= width { // whole vectors; the rest may join the next block
			width -= width % kernel.Lanes
		}
		f.blocks = append(f.blocks, block{first: int32(first), width: int32(width), rows: int32(rows), end: int32(rows), values: int32(values)})
		rows, values = rows+int64(counts[first]), values+int64(counts[first])*int64(width)
		for _, count := range counts[first : first+width] {
			f.Entries += count
			if work := float64(count) * float64(count) / 2; width == 1 {
				f.Work += work
			} else {
				f.Work += work / vectorGain
			}
		}
		first += width
	}
	if err := limits.check(float64(values*valueBytes+rows*blockRowBytes+int64(n)*rowBytes), f.Work); err != nil {
		return err
	}
	f.rows, f.updates, f.values = make([]int32, rows), make([]update, 0, rows), make([]float64, values)
	for _, vector := range []*[]float64{&f.diagonal, &f.pivots, &f.inverses, &f.column, &f.x, &f.b, &f.residual, &f.product} {
		*vector = make([]float64, n)
	}
	return nil
}

// listUpdates fills in the blocks' rows, and for each row the blocks that have it.
func (f *Factor) listUpdates(byRows *pattern.Pattern, parents []int32) {
	n := len(parents)
	owners, seen := make([]int32, n), slices.Repeat([]int32{none}, len(f.blocks))
	for index, b := range f.blocks {
		for k := b.first; k < b.first+b.width; k++ {
			owners[k] = int32(index)
		}
	}
	f.updateStarts = make([]int32, n+1)
	for k := range int32(n) {
		for _, j := range byRows.Row(int(k)) {
			for j < k && seen[owners[j]] != k {
				b := &f.blocks[owners[j]]
				seen[owners[j]], f.rows[b.end] = k, k
				f.updates = append(f.updates, update{owners[j], b.end - b.rows})
				b.end++
				if j = parents[b.first+b.width-1]; j == none {
					break
				}
			}
		}
		f.updateStarts[k+1] = int32(len(f.updates))
	}
}
