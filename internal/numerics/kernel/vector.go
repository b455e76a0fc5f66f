package kernel

// Dot returns Σ a_i b_i.
func Dot(a, b []float64) float64 {
	b = b[:len(a)]
	if vectorize(len(a)) {
		return dotSIMD(a, b)
	}
	var sum float64
	for i, v := range a {
		sum += v * b[i]
	}
	return sum
}

// Axpy adds alpha·x to dst.
func Axpy(dst []float64, alpha float64, x []float64) { AxpyTo(dst, dst, alpha, x) }

// AxpyTo sets dst to y + alpha·x. dst may be y or x.
func AxpyTo(dst, y []float64, alpha float64, x []float64) {
	y, x = y[:len(dst)], x[:len(dst)]
	if vectorize(len(dst)) {
		axpyToSIMD(dst, y, alpha, x)
		return
	}
	for i := range dst {
		dst[i] = y[i] + alpha*x[i]
	}
}

// ScaleTo sets dst to alpha·x. dst may be x.
func ScaleTo(dst []float64, alpha float64, x []float64) {
	x = x[:len(dst)]
	if vectorize(len(dst)) {
		scaleToSIMD(dst, alpha, x)
		return
	}
	for i := range dst {
		dst[i] = alpha * x[i]
	}
}

// SquaredDistance returns |a-b|².
func SquaredDistance(a, b []float64) float64 {
	b = b[:len(a)]
	if vectorize(len(a)) {
		return squaredDistanceSIMD(a, b)
	}
	var sum float64
	for i, v := range a {
		d := v - b[i]
		sum += d * d
	}
	return sum
}

// MulTo sets dst_i to a_i b_i. dst may be a or b.
func MulTo(dst, a, b []float64) {
	a, b = a[:len(dst)], b[:len(dst)]
	if vectorize(len(dst)) {
		mulToSIMD(dst, a, b)
		return
	}
	for i := range dst {
		dst[i] = a[i] * b[i]
	}
}

// ScaledSquares returns Σ (a_i scale_i)². A nil scale stands for ones.
func ScaledSquares(a, scale []float64) float64 {
	if scale == nil {
		return Dot(a, a)
	}
	scale = scale[:len(a)]
	if vectorize(len(a)) {
		return scaledSquaresSIMD(a, scale)
	}
	var sum float64
	for i, v := range a {
		v *= scale[i]
		sum += v * v
	}
	return sum
}

// Equal reports whether a_i == b_i for every i, so it is false on any NaN.
func Equal(a, b []float64) bool {
	b = b[:len(a)]
	if vectorize(len(a)) {
		return equalSIMD(a, b)
	}
	for i, v := range a {
		if v != b[i] {
			return false
		}
	}
	return true
}

// Clip moves each x_i into [lower_i, upper_i]. NaN stays NaN.
func Clip(x, lower, upper []float64) {
	lower, upper = lower[:len(x)], upper[:len(x)]
	if vectorize(len(x)) {
		clipSIMD(x, lower, upper)
		return
	}
	for i, v := range x {
		if v < lower[i] {
			x[i] = lower[i]
		} else if v > upper[i] {
			x[i] = upper[i]
		}
	}
}

// MatVec sets dst to a·x, for a row-major matrix of len(dst) by len(x).
func MatVec(dst, a, x []float64) {
	n := len(x)
	for ; len(dst) >= 4 && n >= Lanes && useSIMD; dst, a = dst[4:], a[4*n:] {
		matVec4SIMD(dst, a[:4*n], x)
	}
	for i := range dst {
		dst[i] = Dot(x, a[i*n:])
	}
}

// AddMatTVec adds aᵀw to dst, for a row-major matrix of len(w) by len(dst).
// It does not read the rows whose weight is zero.
func AddMatTVec(dst, a, w []float64) {
	n := len(dst)
	a = a[:len(w)*n]
	var (
		starts  [4]int // of rows that wait to be added together
		weights [4]float64
		waiting int
	)
	for i, weight := range w {
		switch {
		case weight == 0:
		case !vectorize(n):
			axpyGo(dst, weight, a[i*n:])
		default:
			starts[waiting], weights[waiting] = i*n, weight
			if waiting++; waiting == len(starts) {
				addMatTVec4SIMD(dst, a, &starts, &weights)
				waiting = 0
			}
		}
	}
	for k, start := range starts[:waiting] {
		Axpy(dst, weights[k], a[start:])
	}
}

// AddMatTVecTo sets dst to y + aᵀw.
func AddMatTVecTo(dst, y, a, w []float64) {
	for i, weight := range w {
		if weight != 0 { // the first row saves a copy
			AxpyTo(dst, y, weight, a[i*len(dst):])
			AddMatTVec(dst, a[(i+1)*len(dst):], w[i+1:])
			return
		}
	}
	copy(dst, y)
}
