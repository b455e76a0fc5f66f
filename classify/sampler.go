package classify

import (
	"math/rand/v2"
)

// sampler draws batches in which each cell has its due number of rows, to within
// rounding, so that rates are steady. A rare cell is drawn more often than its
// size calls for, and its rows count for less.
type sampler struct {
	*subset
	cells   []int     // that have rows on this rank
	ends    []float64 // of each one's part of [0, 1]
	perDraw []float64 // by cell: what a row counts for in a batch of 1
	batch   []int
	shares  []float64
}

// rare is the share of the mean cell's rows below which a cell is drawn no less often.
const rare = 0.25

func newSampler(from *subset) sampler {
	s := sampler{subset: from, perDraw: make([]float64, len(from.counts)), shares: make([]float64, len(from.counts))}
	for cell := range from.counts {
		if s.size(cell) > 0 {
			s.cells = append(s.cells, cell)
		}
	}
	rows, total := float64(len(from.rows)), 0.0
	mass := func(cell int) float64 { return max(s.size(cell), rare*rows/float64(len(s.cells))) }
	for _, cell := range s.cells {
		total += mass(cell)
		s.ends = append(s.ends, total)
	}
	for i, cell := range s.cells {
		s.ends[i] /= total
		s.perDraw[cell] = s.size(cell) * total / mass(cell) * from.total / rows
	}
	return s
}

func (s *sampler) size(cell int) float64 { return float64(s.starts[cell+1] - s.starts[cell]) }

// draw returns a row from each of size equal parts of [0, 1], and what a row of
// each cell counts for. Both are valid until the next call.
func (s *sampler) draw(size int, random *rand.Rand) (rows []int, shares []float64) {
	s.batch = s.batch[:0]
	part, i, start := 1/float64(size), 0, 0.0
	for len(s.batch) < size && len(s.cells) > 0 {
		at := (float64(len(s.batch)) + random.Float64()) * part
		for ; at >= s.ends[i] && i+1 < len(s.cells); i++ {
			start = s.ends[i]
		}
		members := s.rows[s.starts[s.cells[i]]:s.starts[s.cells[i]+1]]
		s.batch = append(s.batch, members[min(int((at-start)/(s.ends[i]-start)*float64(len(members))), len(members)-1)])
	}
	for _, cell := range s.cells {
		s.shares[cell] = s.perDraw[cell] * part
	}
	return s.batch, s.shares
}
