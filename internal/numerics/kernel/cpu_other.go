//go:build !amd64 || purego

package kernel

func detect() (simd, avx512 bool) { return false, false }

// These stand in for the assembly, and are never called.

const noSIMD = "kernel: no assembly in this build"

func dotSIMD([]float64, []float64) float64                                    { panic(noSIMD) }
func axpyToSIMD([]float64, []float64, float64, []float64)                     { panic(noSIMD) }
func scaleToSIMD([]float64, float64, []float64)                               { panic(noSIMD) }
func squaredDistanceSIMD([]float64, []float64) float64                        { panic(noSIMD) }
func mulToSIMD([]float64, []float64, []float64)                               { panic(noSIMD) }
func scaledSquaresSIMD([]float64, []float64) float64                          { panic(noSIMD) }
func recurseSIMD([]float64, []float64, []float64, float64) (float64, float64) { panic(noSIMD) }
func descendSIMD(_, _, _, _, _, _, _, _ []float64, _ float64) (float64, float64, float64) {
	panic(noSIMD)
}
func equalSIMD([]float64, []float64) bool                        { panic(noSIMD) }
func clipSIMD([]float64, []float64, []float64)                   { panic(noSIMD) }
func matVec4SIMD([]float64, []float64, []float64)                { panic(noSIMD) }
func addMatTVec4SIMD([]float64, []float64, *[4]int, *[4]float64) { panic(noSIMD) }
func secantSIMD(_, _, _, _, _, _, _, _ []float64) (float64, float64, float64) {
	panic(noSIMD)
}

func extendSecantSIMD(_, _, _, _, _ []float64, _ float64) (float64, float64) {
	panic(noSIMD)
}
func momentumStepSIMD([]float64, []float64, []float64, []float64, []float64, []float64, []float64, float64, float64) float64 {
	panic(noSIMD)
}
func sigmoidSIMD([]float64, []float64) float64                      { panic(noSIMD) }
func softplusSIMD([]float64, []float64) (float64, float64)          { panic(noSIMD) }
func decaySIMD([]float64)                                           { panic(noSIMD) }
func reachSIMD(_, _, _, _, _ []float64, _, _, _, _ float64) float64 { panic(noSIMD) }
func prefetchSIMD([]uint32, []float64, []byte)                      { panic(noSIMD) }
func mulRunsSIMD([]float64, []float64, []int, []uint32, []float64, []byte, int, int, int, int) {
	panic(noSIMD)
}
func addMulTRunsSIMD([]float64, []float64, []int, []uint32, []float64, []byte, int, int, int, int) {
	panic(noSIMD)
}
func addToRunsSIMD([]float64, []float64, []uint32, int, float64)   { panic(noSIMD) }
func addFromRunsSIMD([]float64, []float64, []uint32, int, float64) { panic(noSIMD) }
func mulSinglesSIMD([]float64, []float64, []int, []uint32, []float64, []byte, int, int, int, int) {
	panic(noSIMD)
}
func addMulTSinglesSIMD([]float64, []float64, []int, []uint32, []float64, []byte, int, int, int, int) {
	panic(noSIMD)
}
func combineSIMD(_, _ *float32, _ *uint64, _, _, _ int)  { panic(noSIMD) }
func productSIMD(_, _, _ *float32, _, _, _, _, _, _ int) { panic(noSIMD) }
func gateSIMD(_, _ *float32, _ int)                      { panic(noSIMD) }
func narrowSIMD(*float32, []float64, float32)            { panic(noSIMD) }
func addWideSIMD(_ []float64, _, _ *float32, _ float32)  { panic(noSIMD) }
