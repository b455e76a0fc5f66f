package structure

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/pattern"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// A variable moves by these shares of its unit or size: far, so that no entry is
// lost in rounding, to find the pattern; and a little for the entries.
const findingStep, differenceStep = 1e-2, 1e-6

// Hessian evaluates the lower triangle of the Lagrangian's Hessian.
type Hessian struct {
	*pattern.Pattern

	oracle    *oracle.Oracle
	given     *given
	colouring *pattern.Colouring

	generic, steps, point, base []float64
}

// Site is where a Hessian is wanted.
type Site struct {
	X, Lower, Upper []float64
	Unit            func(j int) float64
	// The Lagrangian is Weight·f + Weights·c. Gradient evaluates its gradient, on one
	// batch at every x, and is called only inside the bounds.
	Weight   float64
	Weights  []float64
	Gradient func(dst, x []float64) error
}

// NewHessian returns o's Hessian. Unless the problem states the pattern, that is
// empty until [Hessian.Explore].
func NewHessian(o *oracle.Oracle) *Hessian {
	h := &Hessian{Pattern: pattern.Empty(o.N, o.N), oracle: o}
	if p := o.HessianPattern(); p != nil {
		h.Pattern, h.given = newGiven(o.N, o.N, p)
		return h
	}
	h.colouring, h.generic = &pattern.Colouring{}, Generic(o.N)
	h.steps, h.point, h.base = make([]float64, o.N), make([]float64, o.N), make([]float64, o.N)
	return h
}

// Explore adds the entries that the Hessian has near the site to the pattern. It
// returns [pattern.ErrDense] if they would take too many gradients.
func (h *Hessian) Explore(site *Site) error {
	if h.given != nil {
		return nil
	}
	probe, err := h.prepare(site, findingStep)
	if err != nil {
		return err
	}
	found, err := pattern.DiscoverSymmetric(len(site.X), fewProbes, probe)
	if err != nil {
		return err
	}
	h.Pattern = pattern.Union(h.Pattern, found)
	h.colouring = pattern.ColourSymmetric(h.Pattern)
	return nil
}

// Fill sets the entries at the site. One that is not finite is taken as zero: a
// metric need not be right, but must be a number.
func (h *Hessian) Fill(entries []float64, site *Site) (err error) {
	switch {
	case h.given != nil:
		err = h.oracle.HessianValues(h.given.listed, site.X, site.Weight, site.Weights)
		h.given.gather(entries)
	case len(entries) > 0:
		var probe pattern.Probe
		if probe, err = h.prepare(site, differenceStep); err == nil {
			err = h.colouring.Recover(entries, h.steps, probe)
		}
	}
	for k, entry := range entries {
		if !(entry*entry < math.Inf(1)) {
			entries[k] = 0
		}
	}
	return err
}

// prepare gives each variable a step towards its farther bound, and returns the probe that takes them.
func (h *Hessian) prepare(site *Site, share float64) (pattern.Probe, error) {
	for j, x := range site.X {
		step, below, above := share*h.generic[j]*max(site.Unit(j), math.Abs(x)), x-site.Lower[j], site.Upper[j]-x
		moved := x + min(step, above/2)
		if above < below {
			moved = x - min(step, below/2)
		}
		h.steps[j] = moved - x
	}
	return func(dst []float64, columns []int32) error {
		copy(h.point, site.X)
		for _, j := range columns {
			h.point[j] += h.steps[j]
		}
		err := site.Gradient(dst, h.point)
		kernel.Axpy(dst, -1, h.base)
		return err
	}, site.Gradient(h.base, site.X)
}

// Archive lists the state to store.
func (h *Hessian) Archive(a *archive.Archive) {
	a.Section("hessian", 1, func() {
		stated := h.given != nil
		if a.Bool("stated", &stated); !a.Require(stated == (h.given != nil), "stated") || stated {
			return
		}
		if p := archivePattern(a, h.Pattern); a.Restoring() {
			h.Pattern = p.Lower()
			h.colouring = pattern.ColourSymmetric(h.Pattern)
		}
	})
}
