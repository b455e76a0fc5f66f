package kernel

import (
	"slices"
	"testing"
)

// randomRows returns rows over the given slots, and the same as a dense matrix.
func randomRows(a *arena, bundles, slots int, runs, coded bool, height int) (r *Rows, dense [][]float64) {
	r = &Rows{Starts: []int{0}, Runs: runs, Height: height}
	size := 1
	if runs {
		size = Lanes
	}
	for range bundles {
		for range height {
			dense = append(dense, make([]float64, slots*size))
		}
		rows := dense[len(dense)-height:]
		for range a.random.IntN(6) {
			slot := a.random.IntN(slots)
			r.Slots = append(r.Slots, uint32(slot))
			for place := range height * size {
				value := a.random.NormFloat64()
				if coded {
					value = float64(a.random.IntN(256))
					r.Codes = append(r.Codes, byte(value))
				} else {
					r.Values = append(r.Values, value)
				}
				rows[place/size][slot*size+place%size] += value
			}
		}
		r.Starts = append(r.Starts, len(r.Slots))
	}
	return r, dense
}

func TestRowProducts(t *testing.T) {
	const count, from, slots = 3 * Bundle, Bundle, 4
	atEveryShape(t, 42, func(a *arena, n int) {
		outputs := n + 1
		forms := []struct {
			runs, coded bool
			height      int
		}{{false, false, 1}, {true, false, 1}, {true, true, 1}, {false, false, Bundle}, {true, false, Bundle}, {true, true, Bundle}}
		for _, form := range forms {
			r, dense := randomRows(a, count/form.height, slots, form.runs, form.coded, form.height)
			size, stride := len(dense[0])/slots, r.Stride(outputs)
			place := func(column, k int) int { return column/size*stride + k*size + column%size }
			table, scores := a.vector(slots*stride), a.vector((count-from)*outputs+Lanes)
			if form.coded {
				ScaleTo(table, 1.0/256, table)
			}
			r.Mul(scores, table, outputs, from, count)
			a.each("score", scores[:(count-from)*outputs], func(s int) float64 {
				return total(slots*size, func(j int) float64 { return dense[from+s/outputs][j] * table[place(j, s%outputs)] })
			})

			before := slices.Clone(table)
			ScaleTo(scores, 1.0/256, scores)
			r.AddMulT(table, scores, outputs, from, count)
			for j := range slots * size {
				for k := range outputs {
					a.near("weight", table[place(j, k)], before[place(j, k)]+
						total(count-from, func(i int) float64 { return dense[from+i][j] * scores[i*outputs+k] }))
				}
			}
		}
	})
}

func TestTableTransfers(t *testing.T) {
	const outputs, output = 3, 1
	atEveryShape(t, 40, func(a *arena, n int) {
		for _, size := range []int{1, Lanes} {
			r, vector := &Rows{Runs: size > 1}, a.vector(n+1)
			columns := make([]uint32, a.random.IntN(8))
			for slot := range columns {
				columns[slot] = uint32(a.random.IntN(len(vector)) / size * size)
			}
			table := a.vector(len(columns) * r.Stride(outputs))
			wantTable, wantVector := slices.Clone(table), slices.Clone(vector)
			for slot, column := range columns {
				for lane := range min(size, len(vector)-int(column)) {
					i, j := slot*r.Stride(outputs)+output*size+lane, int(column)+lane
					wantTable[i] += 2 * vector[j]
					wantVector[j] -= wantTable[i]
				}
			}
			r.AddToTable(table, outputs, output, columns, 2, vector)
			a.each("table", table, func(i int) float64 { return wantTable[i] })
			r.AddFromTable(vector, -1, table, outputs, output, columns)
			a.each("vector", vector, func(j int) float64 { return wantVector[j] })
		}
	})
}
