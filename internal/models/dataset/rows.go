package dataset

import "fmt"

// sparseRow holds the values of a row that are not zero, by rising index.
type sparseRow struct {
	index []int32
	value []float64
}

func (r *sparseRow) reset() { r.index, r.value = r.index[:0], r.value[:0] }

func (r *sparseRow) add(index int, value float64) {
	if value != 0 {
		r.index, r.value = append(r.index, int32(index)), append(r.value, value)
	}
}

// sparseRows stores rows in blocks, so that growing never copies the values.
type sparseRows struct {
	blocks []sparseRow
	spans  []span
	values int
}

// span is the place of a row.
type span struct{ block, from, to int32 }

func (s *sparseRows) row(i int) sparseRow {
	at := s.spans[i]
	block := &s.blocks[at.block]
	return sparseRow{block.index[at.from:at.to], block.value[at.from:at.to]}
}

func (s *sparseRows) add(row sparseRow) error {
	const blockSize = 1 << 16
	n := len(row.index)
	if s.values += n; s.values > maxValues {
		return fmt.Errorf("the file has more than %d values that are not zero, which is the limit", maxValues)
	}
	last := len(s.blocks) - 1
	if last < 0 || cap(s.blocks[last].index)-len(s.blocks[last].index) < n {
		size := max(n, min(s.values, blockSize))
		s.blocks, last = append(s.blocks, sparseRow{make([]int32, 0, size), make([]float64, 0, size)}), last+1
	}
	block := &s.blocks[last]
	s.spans = append(s.spans, span{int32(last), int32(len(block.index)), int32(len(block.index) + n)})
	block.index, block.value = append(block.index, row.index...), append(block.value, row.value...)
	return nil
}
