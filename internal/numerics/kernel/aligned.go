package kernel

import (
	"unsafe"

	"golang.org/x/exp/constraints"
)

// Resize returns n floats of any value that start on a cache line. It reuses s,
// which must come from Resize, if that is large enough.
func Resize(s []float64, n int) []float64 {
	if n <= cap(s) {
		return s[:n]
	}
	return Align(make([]float64, max(n, cap(s)+cap(s)/4)+Lanes))[:n]
}

const lineBytes = 64

// Align drops the floats before the first cache line of s: fewer than [Lanes] of
// float64, or [Panel] of float32.
func Align[F constraints.Float](s []F) []F {
	return s[-uintptr(unsafe.Pointer(&s[0]))%lineBytes/unsafe.Sizeof(s[0]):]
}

// Aligned returns n zeros. A long vector starts on a cache line, so that no
// vector load straddles two.
func Aligned(n int) []float64 {
	if n < 8*Lanes {
		return make([]float64, n)
	}
	return Resize(nil, n)
}
