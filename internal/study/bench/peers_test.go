//go:build peers

package bench

import (
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/study/testproblem"
)

func init() {
	multipliers["OpenBLAS-"+openBLASCore()] = openBLASMul
	for name, slsqp := range map[string]bool{"SLSQP": true, "AUGLAG": false} {
		solvers[name] = func(p *testproblem.Quadratic) (*mat.VecDense, error) {
			return nloptSolve(p, slsqp, targetObjective, targetViolation)
		}
	}
}
