// Package domain knows the shape of X and h, and so takes step (5) with a step
// size for each variable, as far as they allow. It reads that shape from the
// ready-made parts of a problem, or else finds it by probing Prox and Project.
package domain

import (
	"errors"
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/prox"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// ErrMisjudged reports that Project has contradicted the probes.
var ErrMisjudged = errors.New("the set is not a box")

// Domain is what is known of X and h.
type Domain struct {
	// Lower and Upper are bounds that X is known to have. They may be infinite.
	Lower, Upper []float64
	// Sums are the simplices that X is known to have.
	Sums []prox.Sum
	// Polyhedral is set if X has nothing but these, and h is zero.
	Polyhedral bool
	// Whole is set if, moreover, every bound is infinite.
	Whole       bool
	Regularized bool

	oracle   *oracle.Oracle
	weighted *prox.Weighted // nil if the shape comes from probes
	ties     []int          // the first variable that each is coupled with; nil if none are

	point, image, steps, sizes []float64 // scratch, made when needed
}

// Box reports whether X has nothing but bounds, and h is zero.
func (d *Domain) Box() bool { return d.Polyhedral && len(d.Sums) == 0 }

// Opaque returns a domain that assumes nothing: all variables share one step size.
func Opaque(o *oracle.Oracle) *Domain {
	d := unbounded(o)
	d.Regularized, d.ties = true, make([]int, o.N)
	return d
}

func unbounded(o *oracle.Oracle) *Domain {
	return &Domain{oracle: o, Lower: slices.Repeat([]float64{math.Inf(-1)}, o.N), Upper: slices.Repeat([]float64{math.Inf(1)}, o.N)}
}

// declared returns the domain of ready-made parts, or nil if they do not tell it.
func declared(o *oracle.Oracle) *Domain {
	if o.Parts() == nil {
		return nil
	}
	w := o.Parts().Weighted(o.N)
	if w == nil {
		return nil
	}
	d := &Domain{oracle: o, weighted: w, Lower: w.Lower, Upper: w.Upper, Sums: w.Sums, Regularized: w.Regularized()}
	d.Polyhedral = !d.Regularized && !w.Curved()
	d.Whole = d.Polyhedral && d.boundless()
	return d
}

func (d *Domain) boundless() bool {
	return math.IsInf(slices.Max(d.Lower), -1) && math.IsInf(slices.Min(d.Upper), 1)
}

// Pool replaces each value by the mean over the variables that must share its step size.
func (d *Domain) Pool(values []float64) {
	if d.ties == nil {
		return
	}
	if d.sizes == nil {
		d.sizes = make([]float64, len(values))
		for _, first := range d.ties {
			d.sizes[first]++
		}
	}
	for j, first := range d.ties {
		if first != j {
			values[first] += values[j]
		}
	}
	for j, first := range d.ties {
		if first == j {
			values[j] /= d.sizes[j]
		} else {
			values[j] = values[first]
		}
	}
}

// Round moves step sizes, or units, to the nearest power of two if each
// distinct one costs a call of Prox.
func (d *Domain) Round(steps []float64) {
	for j := 0; d.Regularized && d.weighted == nil && j < len(steps); j++ {
		_, exponent := math.Frexp(steps[j] * math.Sqrt2)
		steps[j] = math.Ldexp(0.5, exponent)
	}
}

// Step replaces x by the minimiser over y in X of weight·h(y) + |y - x|²/(2·step).
func (d *Domain) Step(x []float64, step, weight float64) {
	if !d.Regularized || weight == 0 {
		d.oracle.Project(x)
		return
	}
	copy(d.scratch(&d.point), x)
	d.oracle.JointProx(x, d.point, weight*step)
}

// StepEach is [Domain.Step] with a step size for each variable, after Pool and
// Round. Where the shape is declared, it also keeps within the given bounds,
// which may be tighter than the set's.
func (d *Domain) StepEach(x, steps, lower, upper []float64, weight float64) {
	switch {
	case d.Box():
		kernel.Clip(x, lower, upper)
	case d.weighted != nil:
		copy(d.scratch(&d.steps), steps)
		d.weighted.Apply(x, d.steps, lower, upper, weight)
	case !d.Regularized || weight == 0:
		d.oracle.Project(x)
	default:
		d.stepByValue(x, steps, weight)
	}
}

// stepByValue takes one prox for each distinct step size, and keeps from it the variables of that size.
func (d *Domain) stepByValue(x, steps []float64, weight float64) {
	copy(d.scratch(&d.point), x)
	for step := slices.Min(steps); step < math.Inf(1); {
		copy(d.scratch(&d.image), d.point)
		d.oracle.JointProx(d.image, d.point, weight*step)
		next := math.Inf(1)
		for j, own := range steps {
			if own == step {
				x[j] = d.image[j]
			} else if own > step {
				next = min(next, own)
			}
		}
		step = next
	}
	d.oracle.Project(x) // it has the last word
}

// Project moves x to the nearest point of the set, or says why that is not finite.
func (d *Domain) Project(x []float64) error {
	d.oracle.Project(x)
	return oracle.CheckFinite("the result of Project", x)
}

// Enter moves x, a mixture of points of the set, exactly into the set.
func (d *Domain) Enter(x []float64) error {
	if !d.Polyhedral {
		return d.Project(x)
	}
	if !d.Whole {
		kernel.Clip(x, d.Lower, d.Upper)
	}
	if d.weighted != nil {
		d.weighted.Normalize(x)
		return nil
	}
	copy(d.scratch(&d.image), x)
	return d.Confirm(x, d.image)
}

// Confirm lets Project have the last word on x, a copy of a point of a box that
// probes have found. It returns [ErrMisjudged] if that moves x.
func (d *Domain) Confirm(x, original []float64) error {
	if !d.Polyhedral || d.weighted != nil {
		return nil
	}
	if d.oracle.Project(x); !kernel.Equal(x, original) {
		return ErrMisjudged
	}
	return nil
}

func (d *Domain) scratch(v *[]float64) []float64 {
	if *v == nil {
		*v = make([]float64, d.oracle.N)
	}
	return *v
}

// Archive saves d, or restores a domain of o's problem and returns it.
func Archive(a *archive.Archive, d *Domain, o *oracle.Oracle) *Domain {
	if a.Restoring() {
		d = unbounded(o)
	}
	a.Section("domain", 1, func() {
		isDeclared := d.weighted != nil
		if a.Bool("declared", &isDeclared); !isDeclared {
			d.archiveProbed(a)
		} else if a.Restoring() {
			own := declared(o)
			if a.Require(own != nil, "declared"); own != nil {
				d = own
			}
		}
	})
	return d
}

func (d *Domain) archiveProbed(a *archive.Archive) {
	tied := d.ties != nil
	a.Bool("tied", &tied)
	a.Bool("regularized", &d.Regularized)
	a.Bool("box", &d.Polyhedral)
	if a.Bool("whole", &d.Whole); d.Polyhedral && !d.Whole {
		a.Floats("lower", d.Lower)
		a.Floats("upper", d.Upper)
	}
	if tied && a.Restoring() {
		d.ties = make([]int, d.oracle.N)
	}
	for j := range d.ties {
		archive.Count(a, "ties", &d.ties[j])
		a.Require(d.ties[j] <= j, "ties")
	}
}
