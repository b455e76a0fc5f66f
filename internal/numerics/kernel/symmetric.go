package kernel

// band is the number of rows that Symmetric multiplies by at a time.
const band = 5

// Symmetric is a stack of symmetric matrices of one size, of which it stores
// only the lower triangles. It is safe for concurrent use.
//
// [Lanes] matrices at a time are interleaved, entry by entry. Their entries go
// in bands of rows, and within a band column by column.
type Symmetric struct {
	count, n int
	padded   int // n, rounded up to whole bands
	entries  []float64
}

// NewSymmetric packs count matrices of n by n. It calls at(k, i, j) once for
// each entry of matrix k with j <= i.
func NewSymmetric(count, n int, at func(k, i, j int) float64) *Symmetric {
	s := &Symmetric{count: count, n: n, padded: (n + band - 1) / band * band}
	s.entries = Resize(nil, (count+Lanes-1)/Lanes*Lanes*s.padded*(s.padded+1)/2)
	next := s.entries
	for group := 0; group < count; group += Lanes {
		for first := 0; first < n; first += band {
			for j := range first + band {
				for i := max(first, j); i < first+band; i++ {
					for lane := 0; i < n && lane < min(Lanes, count-group); lane++ {
						next[lane] = at(group+lane, i, j)
					}
					next = next[Lanes:]
				}
			}
		}
	}
	return s
}

// MulVec sets row k of products, which is row-major, to Q_k x, and forms[k] to
// x'Q_k x. Either may be nil.
func (s *Symmetric) MulVec(products, forms, x []float64) {
	var stack [1200]float64
	scratch := stack[:]
	if size := (Lanes+1)*s.padded + Lanes; size > len(stack) {
		scratch = make([]float64, size)
	}
	scratch = Align(scratch)
	y, point, entries := scratch[:Lanes*s.padded], scratch[Lanes*s.padded:][:s.padded], s.entries
	copy(point, x[:s.n])
	for group := 0; group < s.count; group += Lanes {
		for first := 0; first < s.n; first += band {
			size := Lanes * (first*band + band*(band+1)/2)
			if useSIMD {
				symmetricBandSIMD(y, entries[:size], point, first)
			} else {
				symmetricBand(y, entries[:size], point, first)
			}
			entries = entries[size:]
		}
		lanes := min(Lanes, s.count-group)
		if forms != nil {
			sums := weightedRuns(y, point)
			copy(forms[group:][:lanes], sums[:])
		}
		for lane := 0; products != nil && lane < lanes; lane++ {
			row := products[(group+lane)*s.n:][:s.n]
			for i := range row {
				row[i] = y[i*Lanes+lane]
			}
		}
	}
}

// weightedRuns returns the sum of the runs, each times its weight.
func weightedRuns(runs, weights []float64) [Lanes]float64 {
	var a, b, c, d, e, f, g, h float64
	for i, w := range weights {
		r := (*[Lanes]float64)(runs[i*Lanes:])
		a, b, c, d, e, f, g, h = a+w*r[0], b+w*r[1], c+w*r[2], d+w*r[3], e+w*r[4], f+w*r[5], g+w*r[6], h+w*r[7]
	}
	return [Lanes]float64{a, b, c, d, e, f, g, h}
}

// symmetricBand sets the band's part of y, and adds its transpose's share to
// the part before.
func symmetricBand(y, entries, x []float64, first int) {
	clear(y[first*Lanes:][:band*Lanes])
	for j := range first + band {
		yj := (*[Lanes]float64)(y[j*Lanes:])
		for i := max(first, j); i < first+band; i++ {
			yi, xi, xj := (*[Lanes]float64)(y[i*Lanes:]), x[i], x[j]
			if i == j {
				xi = 0
			}
			for lane, entry := range (*[Lanes]float64)(entries) {
				yi[lane] += entry * xj
				yj[lane] += entry * xi
			}
			entries = entries[Lanes:]
		}
	}
}
