package kernel

const (
	// Lanes is the number of adjacent columns in a run.
	Lanes = 8
	// Bundle is the number of rows that can share their entries, so that each
	// weight that is loaded serves them all.
	Bundle = 3
)

// Rows is a sparse matrix, in bundles of Height rows. Each entry of a bundle
// multiplies one slot of a table, and holds for each row in turn a single value
// or, if Runs is set, a run of [Lanes] adjacent ones.
//
// A table holds several weight vectors, its outputs, interleaved. For runs, a
// slot is outputs × Lanes weights; for single values, one weight for each
// output and then padding. See [Rows.Stride].
type Rows struct {
	Height int // 1 or Bundle
	Runs   bool
	Starts []int     // bundle i is entries Starts[i] to Starts[i+1]
	Slots  []uint32  // of each entry; the assembly does not check them against the table
	Values []float64 // of each entry, unless there are Codes
	Codes  []byte    // the values of runs, where all are whole numbers below 256
}

// Span returns the number of values that an entry holds for each row.
func (r *Rows) Span() int {
	if r.Runs {
		return Lanes
	}
	return 1
}

// Stride returns the length of one slot of a table.
func (r *Rows) Stride(outputs int) int {
	switch {
	case r.Runs:
		return outputs * Lanes
	case outputs == 1:
		return 1
	case outputs <= Lanes/2:
		return Lanes / 2
	}
	return (outputs + Lanes - 1) / Lanes * Lanes
}

// ScoreSpace returns the length of the scores that Mul and AddMulT need for the
// given rows. They work on whole bundles, and on whole vectors past the last.
func ScoreSpace(rows, outputs int) int { return (rows+Bundle-1)/Bundle*Bundle*outputs + Lanes }

// Mul sets scores, row by row, to the products of rows from to to-1 with each
// output of the table. Row from must start a bundle.
func (r *Rows) Mul(scores, table []float64, outputs, from, to int) {
	switch starts := r.bundles(from, to); {
	case !useSIMD:
		r.multiplyGo(scores, table, outputs, starts, false)
	case r.Runs:
		r.byPanels(mulRunsSIMD, scores, table, outputs, starts)
	default:
		r.byPanels(mulSinglesSIMD, scores, table, outputs, starts)
	}
}

// AddMulT is the transpose of Mul: to each output of the table it adds the rows,
// weighted by their scores. It may change the table's padding.
func (r *Rows) AddMulT(table, scores []float64, outputs, from, to int) {
	switch starts := r.bundles(from, to); {
	case !useSIMD:
		r.multiplyGo(scores, table, outputs, starts, true)
	case r.Runs:
		r.byPanels(addMulTRunsSIMD, scores, table, outputs, starts)
	default:
		r.byPanels(addMulTSinglesSIMD, scores, table, outputs, starts)
	}
}

// Prefetch starts to bring the first of entries from to to-1 into the cache.
func (r *Rows) Prefetch(from, to int) {
	const enough = 256 // values; the processor follows a longer stream by itself
	size := r.Height * r.Span()
	switch slots := r.Slots[from:min(to, from+enough)]; {
	case !useSIMD:
	case len(r.Codes) > 0:
		prefetchSIMD(slots, nil, r.Codes[from*size:min(to*size, from*size+Lanes*enough)])
	default:
		prefetchSIMD(slots, r.Values[from*size:min(to*size, from*size+enough)], nil)
	}
}

func (r *Rows) bundles(from, to int) []int {
	return r.Starts[from/r.Height : (to+r.Height-1)/r.Height+1]
}

type panelKernel func(scores, table []float64, starts []int, slots []uint32, values []float64, codes []byte, height, outputs, stride, width int)

// byPanels applies a kernel to as many outputs at a time as its registers hold.
func (r *Rows) byPanels(kernel panelKernel, scores, table []float64, outputs int, starts []int) {
	stride := r.Stride(outputs)
	scores = scores[:(len(starts)-1)*r.Height*outputs+Lanes]
	apply := func(first, width int) {
		weights := table[min(first*r.Span(), len(table)):] // rows without entries need no table
		kernel(scores[first:], weights, starts, r.Slots, r.Values, r.Codes, r.Height, outputs, stride, width)
	}
	if !r.Runs {
		// The last panel goes first, as its padding spills into the next row's scores.
		const widest = 2 * Lanes
		for first := (stride - 1) / widest * widest; first >= 0; first -= widest {
			apply(first, min(stride-first, widest))
		}
		return
	}
	widest := 9
	if !useAVX512 {
		widest /= r.Height
	}
	panels := (outputs + widest - 1) / widest
	for p := range panels {
		first := p * outputs / panels
		apply(first, (p+1)*outputs/panels-first)
	}
}

// multiplyGo is Mul or, if transposed, AddMulT in plain Go.
func (r *Rows) multiplyGo(scores, table []float64, outputs int, starts []int, transposed bool) {
	stride := r.Stride(outputs)
	var decoded [Lanes]float64
	for i := range (len(starts) - 1) * r.Height {
		bundle, row, sums := i/r.Height, i%r.Height, scores[i*outputs:][:outputs]
		if !transposed {
			clear(sums)
		}
		for e := starts[bundle]; e < starts[bundle+1]; e++ {
			slot, part := table[int(r.Slots[e])*stride:], e*r.Height+row
			switch {
			case r.Runs && transposed:
				addRun(slot, sums, r.run(part, &decoded))
			case r.Runs:
				mulRun(sums, slot, r.run(part, &decoded))
			case transposed:
				axpyGo(slot[:outputs], r.Values[part], sums)
			default:
				axpyGo(sums, r.Values[part], slot)
			}
		}
	}
}

// run returns the values of one run, in decoded if they are stored as codes.
func (r *Rows) run(part int, decoded *[Lanes]float64) *[Lanes]float64 {
	if len(r.Codes) == 0 {
		return (*[Lanes]float64)(r.Values[part*Lanes:])
	}
	for lane, code := range (*[Lanes]byte)(r.Codes[part*Lanes:]) {
		decoded[lane] = float64(code)
	}
	return decoded
}

func mulRun(sums, slot []float64, run *[Lanes]float64) {
	a, b, c, d, e, f, g, h := run[0], run[1], run[2], run[3], run[4], run[5], run[6], run[7]
	for k := range sums {
		w := (*[Lanes]float64)(slot[k*Lanes:])
		sums[k] += (a*w[0] + b*w[1] + c*w[2] + d*w[3]) + (e*w[4] + f*w[5] + g*w[6] + h*w[7])
	}
}

func addRun(slot, factors []float64, run *[Lanes]float64) {
	a, b, c, d, e, f, g, h := run[0], run[1], run[2], run[3], run[4], run[5], run[6], run[7]
	for k, s := range factors {
		w := (*[Lanes]float64)(slot[k*Lanes:])
		w[0], w[1], w[2], w[3] = w[0]+s*a, w[1]+s*b, w[2]+s*c, w[3]+s*d
		w[4], w[5], w[6], w[7] = w[4]+s*e, w[5]+s*f, w[6]+s*g, w[7]+s*h
	}
}

// axpyGo is Axpy for a few elements, where it matters that it is inlined.
func axpyGo(dst []float64, alpha float64, x []float64) {
	for i, v := range x[:len(dst)] {
		dst[i] += alpha * v
	}
}
