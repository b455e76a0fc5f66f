package kernel

// AddToTable adds alpha·vector to one output of a table whose slots start at
// the given columns, each of which must lie in the vector.
func (r *Rows) AddToTable(table []float64, outputs, output int, columns []uint32, alpha float64, vector []float64) {
	stride := r.Stride(outputs)
	if !r.Runs {
		for slot, column := range columns {
			table[slot*stride+output] += alpha * vector[column]
		}
		return
	}
	for slot := 0; slot < len(columns); slot++ {
		rest := table[slot*stride+output*Lanes : len(columns)*stride]
		if n := wholeRuns(columns[slot:], len(vector)); n > 0 {
			addToRunsSIMD(rest, vector, columns[slot:][:n], stride, alpha)
			slot += n - 1
			continue
		}
		run := runAt(vector, columns[slot])
		Axpy(rest[:len(run)], alpha, run)
	}
}

// AddFromTable is the transpose of AddToTable.
func (r *Rows) AddFromTable(vector []float64, alpha float64, table []float64, outputs, output int, columns []uint32) {
	stride := r.Stride(outputs)
	if !r.Runs {
		for slot, column := range columns {
			vector[column] += alpha * table[slot*stride+output]
		}
		return
	}
	for slot := 0; slot < len(columns); slot++ {
		rest := table[slot*stride+output*Lanes : len(columns)*stride]
		if n := wholeRuns(columns[slot:], len(vector)); n > 0 {
			addFromRunsSIMD(rest, vector, columns[slot:][:n], stride, alpha)
			slot += n - 1
			continue
		}
		Axpy(runAt(vector, columns[slot]), alpha, rest)
	}
}

// wholeRuns returns how many of the first runs the assembly can take: those up
// to one that the vector's end cuts short.
func wholeRuns(columns []uint32, width int) (n int) {
	for useSIMD && n < len(columns) && int(columns[n])+Lanes <= width {
		n++
	}
	return n
}

func runAt(vector []float64, column uint32) []float64 {
	return vector[column:min(int(column)+Lanes, len(vector))]
}
