package prox

import (
	"fmt"
	"math"
)

// Regularizer is a convex function h with its prox.
type Regularizer interface {
	Value(x []float64) float64
	Prox(x []float64, step float64)
}

// Set is a closed convex set with its projection.
type Set interface {
	Project(x []float64)
}

// verdict is what a constructor found out about its arguments. Keeping it in
// the part spares the caller an error check for each one.
type verdict struct {
	name     string
	err      error
	length   int  // of the vectors that the part takes; 0 for any
	orLarger bool // longer ones will do too
}

// check says why the part cannot be used on vectors of length n.
func (v *verdict) check(n int) error {
	switch {
	case v.err != nil:
		return fmt.Errorf("%s: %w", v.name, v.err)
	case v.orLarger && n < v.length:
		return fmt.Errorf("%s names variable %d, but there are only %d", v.name, v.length-1, n)
	case !v.orLarger && v.length != 0 && n != v.length:
		return fmt.Errorf("%s is for %d variables, not %d", v.name, v.length, n)
	}
	return nil
}

// admits reports whether the part can be used on x, and else fills x with NaN.
func (v *verdict) admits(x []float64) bool {
	if v.check(len(x)) == nil {
		return true
	}
	for i := range x {
		x[i] = math.NaN()
	}
	return false
}

type checkedRegularizer struct {
	verdict
	inner Regularizer
}

func (c *checkedRegularizer) Value(x []float64) float64 {
	if c.check(len(x)) != nil {
		return math.NaN()
	}
	return c.inner.Value(x)
}

func (c *checkedRegularizer) Prox(x []float64, step float64) {
	if c.admits(x) {
		c.inner.Prox(x, step)
	}
}

type checkedSet struct {
	verdict
	inner Set
}

func (c *checkedSet) Project(x []float64) {
	if c.admits(x) {
		c.inner.Project(x)
	}
}

// openRegularizer checks a ready-made h against n and strips its guard.
func openRegularizer(h Regularizer, n int) (Regularizer, error) {
	if c, ok := h.(*checkedRegularizer); ok {
		return c.inner, c.check(n)
	}
	return h, nil
}

// openSet checks a ready-made set against n and strips its guard.
func openSet(set Set, n int) (Set, error) {
	if c, ok := set.(*checkedSet); ok {
		return c.inner, c.check(n)
	}
	return set, nil
}

func finite(name string, values ...float64) error {
	return require(name, values, "finite", math.Inf(-1))
}

func nonNegative(name string, values ...float64) error {
	return require(name, values, "finite and not negative", 0)
}

// require names the first of values that is not finite, or is below least.
func require(name string, values []float64, rule string, least float64) error {
	for i, v := range values {
		if !(v >= least) || math.IsInf(v, 0) {
			if len(values) > 1 {
				name = fmt.Sprintf("%s[%d]", name, i)
			}
			return fmt.Errorf("%s is %v; it must be %s", name, v, rule)
		}
	}
	return nil
}
