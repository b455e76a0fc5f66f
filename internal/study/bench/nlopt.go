//go:build peers

package bench

/*
#cgo pkg-config: nlopt
#include <nlopt.h>

extern double goObjective(unsigned, double*, double*, void*);
extern void goConstraints(unsigned, double*, unsigned, double*, double*, void*);
*/
import "C"

import (
	"errors"
	"fmt"
	"runtime"
	"runtime/cgo"
	"slices"
	"unsafe"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/study/testproblem"
)

// nloptRun is what the callbacks of one run share.
type nloptRun struct {
	problem *testproblem.Quadratic
	err     error
}

// nloptSolve runs SLSQP, or else AUGLAG over L-BFGS, from zero until a point
// meets both targets. The problem must have only inequalities.
func nloptSolve(p *testproblem.Quadratic, slsqp bool, objective, violation float64) (*mat.VecDense, error) {
	n, _, m := p.Dims()
	algorithm := C.nlopt_algorithm(C.NLOPT_AUGLAG)
	if slsqp {
		algorithm = C.NLOPT_LD_SLSQP
	}
	outer, inner := C.nlopt_create(algorithm, C.uint(n)), C.nlopt_create(C.NLOPT_LD_LBFGS, C.uint(n))
	defer C.nlopt_destroy(outer)
	defer C.nlopt_destroy(inner)

	run := &nloptRun{problem: p}
	handle := cgo.NewHandle(run)
	defer handle.Delete()
	var pinner runtime.Pinner
	pinner.Pin(&handle)
	defer pinner.Unpin()

	x, value := make([]float64, n), C.double(0)
	for _, status := range []C.nlopt_result{
		C.nlopt_set_ftol_rel(inner, 1e-3),
		C.nlopt_set_local_optimizer(outer, inner),
		C.nlopt_set_lower_bounds(outer, doubles(p.Lower)),
		C.nlopt_set_upper_bounds(outer, doubles(p.Upper)),
		C.nlopt_set_min_objective(outer, C.nlopt_func(C.goObjective), unsafe.Pointer(&handle)),
		C.nlopt_add_inequality_mconstraint(outer, C.uint(m), C.nlopt_mfunc(C.goConstraints), unsafe.Pointer(&handle),
			doubles(slices.Repeat([]float64{violation}, m))),
		C.nlopt_set_stopval(outer, C.double(objective)),
		C.nlopt_set_maxeval(outer, 5000),
		C.nlopt_optimize(outer, doubles(x), &value),
	} {
		if status < 0 {
			return nil, fmt.Errorf("NLopt: %s", C.GoString(C.nlopt_result_to_string(status)))
		}
	}
	return mat.NewVecDense(n, x), run.err
}

func doubles(s []float64) *C.double { return (*C.double)(&s[0]) }

func vectorAt(p *C.double, n C.uint) *mat.VecDense {
	return mat.NewVecDense(int(n), unsafe.Slice((*float64)(p), n))
}

func runAt(handle unsafe.Pointer) *nloptRun { return (*cgo.Handle)(handle).Value().(*nloptRun) }

//export goObjective
func goObjective(n C.uint, x, gradient *C.double, handle unsafe.Pointer) C.double {
	run := runAt(handle)
	if gradient == nil {
		return C.double(run.problem.Value(vectorAt(x, n)))
	}
	dst := vectorAt(gradient, n)
	dst.Zero()
	value, err := run.problem.FullGradient(dst, vectorAt(x, n))
	run.err = errors.Join(run.err, err)
	return C.double(value)
}

//export goConstraints
func goConstraints(m C.uint, values *C.double, n C.uint, x, jacobian *C.double, handle unsafe.Pointer) {
	run := runAt(handle)
	if jacobian == nil {
		run.err = errors.Join(run.err, run.problem.Constraints(vectorAt(values, m), vectorAt(x, n)))
		return
	}
	rows := mat.NewDense(int(m), int(n), unsafe.Slice((*float64)(jacobian), m*n))
	run.err = errors.Join(run.err, run.problem.Linearize(vectorAt(values, m), rows, vectorAt(x, n)))
}
