package testproblem

import "github.com/mlalm-go/mlalm/internal/numerics/kernel"

//go:generate go run -C gen . -out ../band_amd64.s -stubs ../band_amd64.go -pkg testproblem

const lanes = kernel.Lanes

// band is the number of rows that symmetric multiplies by at a time.
const band = 5

// symmetric is a stack of symmetric matrices of one size, of which it stores
// only the lower triangles. It is safe for concurrent use.
//
// Eight matrices at a time are interleaved, entry by entry. Their entries go
// in bands of rows, and within a band column by column.
type symmetric struct {
	count, n int
	padded   int // n, rounded up to whole bands
	entries  []float64

	instructions string
}

// newSymmetric packs count matrices of n by n. It calls at(k, i, j) once for
// each entry of matrix k with j <= i.
func newSymmetric(count, n int, at func(k, i, j int) float64) *symmetric {
	s := &symmetric{count: count, n: n, padded: (n + band - 1) / band * band, instructions: kernel.InstructionSet()}
	s.entries = kernel.Resize(nil, (count+lanes-1)/lanes*lanes*s.padded*(s.padded+1)/2)
	next := s.entries
	for group := 0; group < count; group += lanes {
		for first := 0; first < n; first += band {
			for j := range first + band {
				for i := max(first, j); i < first+band; i++ {
					for lane := 0; i < n && lane < min(lanes, count-group); lane++ {
						next[lane] = at(group+lane, i, j)
					}
					next = next[lanes:]
				}
			}
		}
	}
	return s
}

// mulVec sets row k of products, which is row-major, to Q_k x, and forms[k] to
// x'Q_k x. Either may be nil.
func (s *symmetric) mulVec(products, forms, x []float64) {
	var stack [1200]float64
	scratch := stack[:]
	if size := (lanes+1)*s.padded + lanes; size > len(stack) {
		scratch = make([]float64, size)
	}
	scratch = kernel.Align(scratch)
	y, point, entries := scratch[:lanes*s.padded], scratch[lanes*s.padded:][:s.padded], s.entries
	copy(point, x[:s.n])
	for group := 0; group < s.count; group += lanes {
		for first := 0; first < s.n; first += band {
			size := lanes * (first*band + band*(band+1)/2)
			switch s.instructions { // a call through a variable would move the scratch space to the heap
			case "AVX-512":
				bandAVX512(y, entries[:size], point, first)
			case "AVX2":
				bandAVX2(y, entries[:size], point, first)
			default:
				bandGo(y, entries[:size], point, first)
			}
			entries = entries[size:]
		}
		filled := min(lanes, s.count-group)
		if forms != nil {
			sums := weightedRuns(y, point)
			copy(forms[group:][:filled], sums[:])
		}
		for lane := 0; products != nil && lane < filled; lane++ {
			row := products[(group+lane)*s.n:][:s.n]
			for i := range row {
				row[i] = y[i*lanes+lane]
			}
		}
	}
}

// weightedRuns returns the sum of the runs, each times its weight.
func weightedRuns(runs, weights []float64) [lanes]float64 {
	var a, b, c, d, e, f, g, h float64
	for i, w := range weights {
		r := (*[lanes]float64)(runs[i*lanes:])
		a, b, c, d, e, f, g, h = a+w*r[0], b+w*r[1], c+w*r[2], d+w*r[3], e+w*r[4], f+w*r[5], g+w*r[6], h+w*r[7]
	}
	return [lanes]float64{a, b, c, d, e, f, g, h}
}

// bandGo sets the band's part of y, and adds its transpose's share to
// the part before.
func bandGo(y, entries, x []float64, first int) {
	clear(y[first*lanes:][:band*lanes])
	for j := range first + band {
		yj := (*[lanes]float64)(y[j*lanes:])
		for i := max(first, j); i < first+band; i++ {
			yi, xi, xj := (*[lanes]float64)(y[i*lanes:]), x[i], x[j]
			if i == j {
				xi = 0
			}
			for lane, entry := range (*[lanes]float64)(entries) {
				yi[lane] += entry * xj
				yj[lane] += entry * xi
			}
			entries = entries[lanes:]
		}
	}
}
