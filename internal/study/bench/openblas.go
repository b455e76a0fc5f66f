//go:build peers

package bench

// #cgo pkg-config: openblas
// #include <cblas.h>
import "C"

import "gonum.org/v1/gonum/mat"

// openBLASMul sets c to a·b on one core. Either factor may be a transpose.
func openBLASMul(c *mat.Dense, a, b mat.Matrix) {
	C.openblas_set_num_threads(1)
	rows, inner := a.Dims()
	transA, dataA, strideA := operand(a)
	transB, dataB, strideB := operand(b)
	_, dataC, strideC := operand(c)
	C.cblas_dgemm(C.CblasRowMajor, transA, transB, C.blasint(rows), C.blasint(c.RawMatrix().Cols), C.blasint(inner),
		1, dataA, strideA, dataB, strideB, 0, dataC, strideC)
}

func operand(m mat.Matrix) (transpose uint32, data *C.double, stride C.blasint) {
	transpose = C.CblasNoTrans
	if t, ok := m.(mat.Transpose); ok {
		transpose, m = C.CblasTrans, t.Matrix
	}
	raw := m.(*mat.Dense).RawMatrix()
	return transpose, (*C.double)(&raw.Data[0]), C.blasint(raw.Stride)
}

// openBLASCore names the processor that OpenBLAS chose its kernels for.
func openBLASCore() string { return C.GoString(C.openblas_get_corename()) }
