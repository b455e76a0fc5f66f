package sparse

import (
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"
)

func TestEveryStorageReadsAlike(t *testing.T) {
	want := mat.NewDense(3, 4, []float64{0.5, 0, 0, 0, 0, 0, 0, 0, 0, 1.5, 2, 0})
	var b Builder
	b.Add(0, 0.5)
	b.Add(3, 0)
	b.EndRow()
	b.EndRow()
	b.Add(2, 0.5)
	b.Add(1, 1.5)
	b.Add(2, 1.5)
	b.EndRow()
	built := b.Matrix(4)
	padded := mat.NewDense(3, 6, nil).Slice(0, 3, 1, 5).(*mat.Dense)
	padded.Copy(want)
	for name, m := range map[string]*Matrix{
		"built":     built,
		"bytes":     FromBytes(3, 4, []byte{1, 0, 0, 0, 0, 0, 0, 0, 0, 3, 4, 0}, 2),
		"dense":     From(padded),
		"non-zeros": From(struct{ *Matrix }{built}),
		"any":       From(struct{ mat.Matrix }{want}),
	} {
		visited := mat.NewDense(3, 4, nil)
		for i := range 3 {
			m.DoRowNonZero(i, func(i, j int, v float64) {
				if v == 0 {
					t.Errorf("%s: visited a zero", name)
				}
				visited.Set(i, j, visited.At(i, j)+v)
			})
		}
		if !mat.Equal(m, want) || !mat.Equal(m.T(), want.T()) || !mat.Equal(visited, want) {
			t.Errorf("%s: got\n%v\nand visited\n%v", name, mat.Formatted(m), mat.Formatted(visited))
		}
	}
	if rows, cols := b.Matrix(2).Dims(); rows != 0 || cols != 2 {
		t.Errorf("an emptied builder gave %d by %d", rows, cols)
	}
}

func TestSortedRowsAscendWithoutRepeats(t *testing.T) {
	codes := []byte{0, 0, 0, 0, 0, 0, 0, 0, 0, 255, 0, 0, 0, 0, 0, 1, 0, 0, 4}
	var b Builder
	for _, e := range [][2]float64{{18, 1.5}, {9, 127.5}, {18, 0.5}, {15, 0.5}} {
		b.Add(int(e[0]), e[1])
	}
	b.EndRow()
	for _, m := range []*Matrix{b.Matrix(len(codes)), FromBytes(1, len(codes), codes, 2)} {
		if columns, values := m.SortedRow(0, new(Buffer)); !slices.Equal(columns, []uint32{9, 15, 18}) || !slices.Equal(values, []float64{127.5, 0.5, 2}) {
			t.Errorf("got %v and %v", columns, values)
		}
	}
}
