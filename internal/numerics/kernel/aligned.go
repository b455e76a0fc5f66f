package kernel

import "unsafe"

// Resize returns n floats of any value that start on a cache line. It reuses s,
// which must come from Resize, if that is large enough.
func Resize(s []float64, n int) []float64 {
	if n <= cap(s) {
		return s[:n]
	}
	return aligned(make([]float64, max(n, cap(s)+cap(s)/4)+Lanes))[:n]
}

// aligned drops the fewer than [Lanes] floats before the first cache line of s.
func aligned(s []float64) []float64 {
	return s[-uintptr(unsafe.Pointer(&s[0]))/8%Lanes:]
}

// Aligned returns n zeros. A long vector starts on a cache line, so that no
// vector load straddles two.
func Aligned(n int) []float64 {
	if n < 8*Lanes {
		return make([]float64, n)
	}
	return Resize(nil, n)
}
