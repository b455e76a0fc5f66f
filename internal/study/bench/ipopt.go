//go:build peers

package bench

/*
#cgo pkg-config: ipopt
#include <stdlib.h>
#include <IpStdCInterface.h>

extern int ipoptObjective(int, double*, int, double*, void*);
extern int ipoptGradient(int, double*, int, double*, void*);
extern int ipoptConstraints(int, double*, int, int, double*, void*);
extern int ipoptJacobian(int, double*, int, int, int, int*, int*, double*, void*);
extern int ipoptHessian(int, double*, int, double, int, double*, int, int, int*, int*, double*, void*);
*/
import "C"

import (
	"errors"
	"math"
	"runtime"
	"runtime/cgo"
	"slices"
	"time"
	"unsafe"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/study/scoreboard"
	"github.com/mlalm-go/mlalm/internal/study/testproblem"
)

// ipoptSolve runs Ipopt with its default options but for the tolerance and the
// time limit: in its exact mode if the problem has a Hessian, and else with
// L-BFGS. It returns the last iterate, however the run ended.
func ipoptSolve(p *scoreboard.Sparse, box testproblem.Box, tolerance float64, limit time.Duration) (*mat.VecDense, error) {
	n, equalities, inequalities := p.Dims()
	m := equalities + inequalities
	floors, zeros := slices.Repeat([]float64{math.Inf(-1)}, m+1), make([]float64, m+1)
	clear(floors[:equalities])
	jacobian, _ := p.JacobianPattern()
	hessian, _ := p.HessianPattern()
	nlp := C.CreateIpoptProblem(C.int(n), doubles(box.Lower), doubles(box.Upper), C.int(m), doubles(floors), doubles(zeros),
		C.int(len(jacobian)), C.int(len(hessian)), 0, C.Eval_F_CB(C.ipoptObjective), C.Eval_G_CB(C.ipoptConstraints),
		C.Eval_Grad_F_CB(C.ipoptGradient), C.Eval_Jac_G_CB(C.ipoptJacobian), C.Eval_H_CB(C.ipoptHessian))
	if nlp == nil {
		return nil, errors.New("the problem is not one that Ipopt takes")
	}
	defer C.FreeIpoptProblem(nlp)

	var texts []*C.char
	text := func(s string) *C.char {
		texts = append(texts, C.CString(s))
		return texts[len(texts)-1]
	}
	mode := "exact"
	if hessian == nil {
		mode = "limited-memory"
	}
	accepted := []C.Bool{
		C.AddIpoptStrOption(nlp, text("sb"), text("yes")), // no banner
		C.AddIpoptIntOption(nlp, text("print_level"), 0),
		C.AddIpoptStrOption(nlp, text("hessian_approximation"), text(mode)),
		C.AddIpoptStrOption(nlp, text("honor_original_bounds"), text("no")), // a last projection would spoil its constraints
		C.AddIpoptNumOption(nlp, text("tol"), C.double(tolerance)),
		C.AddIpoptNumOption(nlp, text("max_cpu_time"), C.double(limit.Seconds())),
	}
	for _, s := range texts {
		C.free(unsafe.Pointer(s))
	}
	if slices.Contains(accepted, 0) {
		return nil, errors.New("an option is not one that Ipopt takes")
	}

	handle := cgo.NewHandle(p)
	defer handle.Delete()
	var pinner runtime.Pinner
	pinner.Pin(&handle)
	defer pinner.Unpin()
	x := mat.VecDenseCopyOf(p.Start)
	C.IpoptSolve(nlp, doubles(x.RawVector().Data), nil, nil, nil, nil, nil, C.UserDataPtr(&handle))
	return x, nil
}

func sparseAt(handle unsafe.Pointer) *scoreboard.Sparse {
	return (*cgo.Handle)(handle).Value().(*scoreboard.Sparse)
}

// zeroed returns an output as the library's callbacks expect it.
func zeroed(p *C.double, n C.int) []float64 {
	values := unsafe.Slice((*float64)(p), n)
	clear(values)
	return values
}

func succeeded(err error) C.int {
	if err != nil {
		return 0
	}
	return 1
}

func writePattern(rowsAt, columnsAt *C.int, pattern func() (rows, columns []int)) C.int {
	rows, columns := pattern()
	for k, i := range rows {
		unsafe.Slice(rowsAt, len(rows))[k], unsafe.Slice(columnsAt, len(rows))[k] = C.int(i), C.int(columns[k])
	}
	return 1
}

//export ipoptObjective
func ipoptObjective(n C.int, x *C.double, _ C.int, value *C.double, handle unsafe.Pointer) C.int {
	*value = C.double(sparseAt(handle).Value(vectorAt(x, C.uint(n))))
	return 1
}

//export ipoptGradient
func ipoptGradient(n C.int, x *C.double, _ C.int, gradient *C.double, handle unsafe.Pointer) C.int {
	return succeeded(sparseAt(handle).Gradient(mat.NewVecDense(int(n), zeroed(gradient, n)), vectorAt(x, C.uint(n)), mlalm.Batch{Size: 1}))
}

//export ipoptConstraints
func ipoptConstraints(n C.int, x *C.double, _, m C.int, values *C.double, handle unsafe.Pointer) C.int {
	if m == 0 {
		return 1
	}
	return succeeded(sparseAt(handle).Constraints(mat.NewVecDense(int(m), zeroed(values, m)), vectorAt(x, C.uint(n))))
}

//export ipoptJacobian
func ipoptJacobian(n C.int, x *C.double, _, m, entries C.int, rows, columns *C.int, values *C.double, handle unsafe.Pointer) C.int {
	p := sparseAt(handle)
	if values == nil {
		return writePattern(rows, columns, p.JacobianPattern)
	}
	return succeeded(p.JacobianValues(zeroed(values, entries), vectorAt(x, C.uint(n))))
}

//export ipoptHessian
func ipoptHessian(n C.int, x *C.double, _ C.int, weight C.double, m C.int, w *C.double, newWeights, entries C.int,
	rows, columns *C.int, values *C.double, handle unsafe.Pointer) C.int {
	p := sparseAt(handle)
	if values == nil {
		return writePattern(rows, columns, p.HessianPattern)
	}
	var weights *mat.VecDense
	if m > 0 {
		weights = vectorAt(w, C.uint(m))
	}
	return succeeded(p.HessianValues(zeroed(values, entries), vectorAt(x, C.uint(n)), float64(weight), weights))
}
