package oracle

import (
	"errors"
	"fmt"
	"math"
	"runtime/debug"
)

func declined(err error) bool { return err != nil && errors.Is(err, errors.ErrUnsupported) }

// ErrNotFinite marks a NaN or an infinity from a callback.
var ErrNotFinite = errors.New("not finite")

// FirstNotFinite returns the index of the first NaN or infinity in values, or -1.
func FirstNotFinite(values []float64) int {
	for i, value := range values {
		if value-value != 0 {
			return i
		}
	}
	return -1
}

// CheckFinite names the first entry of values that is NaN or infinite.
func CheckFinite(what string, values []float64) error {
	if i := FirstNotFinite(values); i >= 0 {
		return fmt.Errorf("%s is %w: entry %d is %v", what, ErrNotFinite, i, values[i])
	}
	return nil
}

// absorb turns a callback's ErrNotFinite into outputs of NaN, from which the solver can step back.
func (o *Oracle) absorb(err error, outputs ...[]float64) error {
	if err == nil || !errors.Is(err, ErrNotFinite) {
		return err
	}
	o.notFinite = err
	for _, output := range outputs {
		for i := range output {
			output[i] = math.NaN()
		}
	}
	return nil
}

// Explain adds to an error about a NaN what a callback last said of one.
func (o *Oracle) Explain(err error) error {
	if o.notFinite == nil || !errors.Is(err, ErrNotFinite) || errors.Is(err, o.notFinite) {
		return err
	}
	return fmt.Errorf("%w, after %w", err, o.notFinite)
}

// Recover, when deferred, turns a panic into *err, with the stack. A panic
// with an error stays visible to [errors.Is].
func Recover(err *error) {
	switch cause := recover().(type) {
	case nil:
	case error:
		*err = fmt.Errorf("panic: %w\n\n%s", cause, debug.Stack())
	default:
		*err = fmt.Errorf("panic: %v\n\n%s", cause, debug.Stack())
	}
}
