package pattern

import (
	"errors"
	"slices"
)

// ErrDense reports that a matrix has too many entries for probing to pay.
var ErrDense = errors.New("the matrix is not sparse")

// branches is how many parts a block of columns is cut into at a time.
const branches = 4

// Discover returns the pattern of a matrix: a row has an entry in some columns
// if probing them gives it anything but zero, so the steps must not cancel. It
// returns [ErrDense] if a row has over longest entries.
//
// It starts from one block of all the columns, and cuts the blocks finer and finer.
// Blocks that share no row are probed together, so k entries a row take about
// 2k·log₂(columns) probes.
func Discover(rows, columns, longest int, probe Probe) (*Pattern, error) {
	transposed, _, err := discover(rows, columns, longest, 0, probe)
	if err != nil {
		return nil, err
	}
	p, _ := transposed.Transpose()
	return p, nil
}

// DiscoverSymmetric is [Discover] for a symmetric matrix, and returns its lower
// triangle. It allows up to longest rows that are longer than that.
func DiscoverSymmetric(n, longest int, probe Probe) (*Pattern, error) {
	p, long, err := discover(n, n, longest, longest, probe)
	if err != nil {
		return nil, err
	}
	// The other rows have shown where they meet a long one, but not where two of those meet.
	corner := New(n)
	for i := range int32(n) {
		if _, found := slices.BinarySearch(long, i); found {
			corner.Indices = append(corner.Indices, long...)
		}
		corner.AddRow()
	}
	return Union(p, corner).Mirrored().Lower(), nil
}

// discover returns the transposed pattern, less up to spare long rows, which it lists.
func discover(rows, columns, longest, spare int, probe Probe) (blocks *Pattern, long []int32, err error) {
	blocks = New(rows) // the rows that each block of columns reaches
	for i := range int32(rows) {
		blocks.Indices = append(blocks.Indices, i)
	}
	blocks.AddRow()
	width := branches
	for width < columns {
		width *= branches
	}
	response, lengths := make([]float64, rows), make([]int, rows)
	var probed []int32
	for width /= branches; width > 0; width /= branches {
		reached := make([]uint8, len(blocks.Indices)) // a bit for each part of the block
		for _, group := range colour(blocks) {
			for part := range branches {
				probed = probed[:0]
				for _, block := range group {
					first := (int(block)*branches + part) * width
					for j := first; j < min(first+width, columns); j++ {
						probed = append(probed, int32(j))
					}
				}
				if len(probed) == 0 {
					continue
				}
				if err := probe(response, probed); err != nil {
					return nil, nil, err
				}
				for _, block := range group {
					for k, i := range blocks.Row(int(block)) {
						if response[i] != 0 {
							reached[blocks.Starts[block]+k] |= 1 << part
							if lengths[i]++; lengths[i] == longest+1 {
								long = append(long, i)
							}
						}
					}
				}
				if len(long) > spare {
					return nil, nil, ErrDense
				}
			}
		}
		finer := New(rows)
		for child := range (columns + width - 1) / width {
			block, part := child/branches, child%branches
			for k, i := range blocks.Row(block) {
				if reached[blocks.Starts[block]+k]>>part&1 == 1 && lengths[i] <= longest {
					finer.Indices = append(finer.Indices, i)
				}
			}
			finer.AddRow()
		}
		blocks = finer
		clear(lengths)
	}
	slices.Sort(long)
	return blocks, long, nil
}

// OfDense returns the pattern of a row-major matrix.
func OfDense(rows, columns int, dense []float64) *Pattern {
	p := New(columns)
	for i := range rows {
		for j, entry := range dense[i*columns:][:columns] {
			if entry != 0 {
				p.Indices = append(p.Indices, int32(j))
			}
		}
		p.AddRow()
	}
	return p
}

// Gather sets values from a row-major matrix, and reports whether the pattern holds all of it.
func (p *Pattern) Gather(values, dense []float64) bool {
	missed := 0
	for i := range p.Rows() {
		row := dense[i*p.Columns:][:p.Columns]
		for _, entry := range row {
			if entry != 0 {
				missed++
			}
		}
		columns, entries := p.Entries(i, values)
		for k, j := range columns {
			if entries[k] = row[j]; row[j] != 0 {
				missed--
			}
		}
	}
	return missed == 0
}
