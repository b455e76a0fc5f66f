package ad

import (
	"fmt"
	"runtime/debug"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm"
)

// misuse carries an error from an operation, which cannot return one, out
// through the user's function.
type misuse struct{ error }

func fail(format string, arguments ...any) {
	panic(misuse{fmt.Errorf("ad: "+format, arguments...)})
}

// rescue, when deferred, turns a misuse or a panic of the user's function into an error.
func rescue(err *error) {
	switch cause := recover().(type) {
	case nil:
	case misuse:
		*err = cause.error
	case error:
		*err = fmt.Errorf("ad: the function panicked: %w\n\n%s", cause, debug.Stack())
	default:
		*err = fmt.Errorf("ad: the function panicked: %v\n\n%s", cause, debug.Stack())
	}
}

// blameValue names the operation at which v, which is not finite, left the finite numbers.
func (t *tape) blameValue(what string, v Value) error {
	if v.tape == nil || int(v.node) < len(t.variables) {
		return fmt.Errorf("ad: %s is %w: it is %v itself", what, mlalm.ErrNotFinite, v.number)
	}
	for k := v.node; ; {
		n := &t.nodes[k]
		cause := k
		t.eachOperand(n, func(operand int32, _ float64) {
			if int(operand) >= len(t.variables) && t.nodes[operand].op != opConst && !finite(t.nodes[operand].value) {
				cause = min(cause, operand)
			}
		})
		if cause == k {
			return fmt.Errorf("ad: %s is %w: %s is %v", what, mlalm.ErrNotFinite, t.describe(n), n.value)
		}
		k = cause
	}
}

// blameSlope names an infinite slope that the last sweep went through, if there is one.
func (t *tape) blameSlope() error {
	for k := len(t.nodes) - 1; k >= len(t.variables); k-- {
		if n := &t.nodes[k]; t.adjoints[k] != 0 && n.op.isUnary() && !finite(n.da) {
			return fmt.Errorf("ad: the gradient is %w: the slope of %s is %v", mlalm.ErrNotFinite, t.describe(n), n.da)
		}
	}
	return nil
}

// describe writes an operation with the numbers that it got.
func (t *tape) describe(n *node) string {
	number := func(k int32) float64 {
		if int(k) < len(t.variables) {
			return t.variables[k].number
		}
		return t.nodes[k].value
	}
	switch {
	case n.op.isVector():
		return "the result of " + n.op.String()
	case !n.op.isUnary():
		return fmt.Sprintf("%v(%v, %v)", n.op, number(n.a), number(n.b))
	case n.op == opPlus || n.op == opTimes || n.op == opPow:
		return fmt.Sprintf("%v(%v, %v)", n.op, number(n.a), n.db)
	}
	return fmt.Sprintf("%v(%v)", n.op, number(n.a))
}

// checkFinite catches what no single operation can be blamed for, such as a sum that overflows.
func checkFinite(what string, values []float64) error {
	if allFinite(values) {
		return nil
	}
	i := slices.IndexFunc(values, func(v float64) bool { return !finite(v) })
	return fmt.Errorf("ad: %s is %w: entry %d is %v", what, mlalm.ErrNotFinite, i, values[i])
}

// allFinite tries the sum first, which is quicker than a look at each entry.
func allFinite(values []float64) bool {
	return finite(floats.Sum(values)) || !slices.ContainsFunc(values, func(v float64) bool { return !finite(v) })
}
