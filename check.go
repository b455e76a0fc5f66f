package mlalm

import (
	"errors"
	"fmt"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/solver/audit"
)

// CheckDerivatives compares each derivative that p offers with finite
// differences, at the projection of x, and returns an error that names a wrong
// entry with both values. It also catches a method whose samples do not come
// from its [Batch]. Choose an x with no symmetry, where p is smooth.
//
// It calls only the methods that the solver would, and leaves out derivatives
// that [NewProblem] takes from differences itself.
//
// Every probe stays inside the set, so an error that the set hides, such as in
// the entry of a fixed variable, goes unseen. So does one below about 1e-5 of
// its entry, or lost in the rounding of the values. Beyond 512 variables, they
// are probed in groups, and an error must stand out against its group.
//
// The gradient can be checked only against values, from a [Valuer] or a
// [FiniteSum]. If p has none and nothing else is wrong, the error matches
// [errors.ErrUnsupported].
func CheckDerivatives(p Problem, x mat.Vector) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("a method of the problem panicked: %v", cause)
		}
		if err != nil {
			err = fmt.Errorf("mlalm: %w", err)
		}
	}()
	if p == nil || isNil(x) {
		return errors.New("CheckDerivatives needs a problem and a point, but one is nil")
	}
	subject := audit.Subject{Callbacks: methodsOf(p, &Options{})}
	if built := functionsOf(p); built != nil {
		subject.Lacks, subject.SafeJacobian = built.Lacks(), true
	}
	return audit.Derivatives(subject, x)
}
