package ad

import (
	"fmt"
	"math"
	"sync"
)

var tapes = sync.Pool{New: func() any { return new(tape) }}

// Gradient returns f(x), and sets grad to its gradient. A nil grad asks for the
// value alone. Repeated calls allocate nothing, and calls may be concurrent.
//
// It serves a function on its own, or one callback among hand-written ones. For
// a whole problem, use [Solve].
func Gradient(grad, x []float64, f func(x []Value) Value) (value float64, err error) {
	if grad != nil && len(grad) != len(x) {
		return math.NaN(), fmt.Errorf("ad: Gradient was given room for %d entries, and %d variables", len(grad), len(x))
	}
	value = math.NaN()
	t := tapes.Get().(*tape)
	defer tapes.Put(t)
	defer rescue(&err)
	defer t.end()
	t.begin(x)
	result := f(t.variables[:len(x):len(x)])
	t.admit("Gradient", result)
	if !finite(result.number) {
		return result.number, t.blameValue("the value", result)
	}
	if grad == nil {
		return result.number, nil
	}
	t.clearAdjoints()
	t.seed(result, 1)
	err = t.sweep()
	copy(grad, t.adjoints)
	if err != nil {
		return result.number, err
	}
	return result.number, checkFinite("the gradient", grad)
}
