//go:build !amd64 || purego

package testproblem

// These stand in for the assembly, and are never called.

func bandAVX512(y, entries, x []float64, first int) { bandGo(y, entries, x, first) }
func bandAVX2(y, entries, x []float64, first int)   { bandGo(y, entries, x, first) }
