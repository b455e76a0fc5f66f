// Package audit holds each derivative that a problem offers to differences of its values.
package audit

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/derivative"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
	"github.com/mlalm-go/mlalm/internal/solver/plain"
)

// Subject is a problem to check.
type Subject struct {
	oracle.Callbacks
	// Lacks lists the derivatives that are themselves differences.
	Lacks plain.Lacks
	// SafeJacobian says that Jacobian may be called even where the solver would not.
	SafeJacobian bool
}

// check has a method for each derivative of a problem. One that the problem does
// not offer gives nil or errors.ErrUnsupported.
type check struct {
	Subject
	x               []float64
	n, m            int
	gradientChecked bool
}

// Derivatives checks the subject at the projection of x. If nothing is wrong but
// the gradient could not be checked, the error matches [errors.ErrUnsupported].
func Derivatives(subject Subject, x mat.Vector) error {
	c := &check{Subject: subject, n: subject.Variables, m: subject.Equalities + subject.Inequalities}
	if err := c.begin(x); err != nil {
		return err
	}
	checks := []func() error{c.gradient, c.fullGradient}
	if c.m > 0 && !c.Lacks.Jacobian {
		checks = append(checks, c.sparseJacobian, c.jacobian, c.linearization, c.product)
	}
	if c.m > 0 {
		checks = append(checks, c.exactRows, c.sampledProduct)
	}
	for _, check := range append(checks, c.fusedPass, c.hessian) {
		if err := check(); err != nil && !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
	}
	if !c.gradientChecked {
		return fmt.Errorf("nothing was found wrong, but the problem gives no objective values to check its gradient against: %w", errors.ErrUnsupported)
	}
	return nil
}

func (c *check) begin(x mat.Vector) error {
	if err := c.Validate(); err != nil {
		return err
	}
	if x.Len() != c.n {
		return fmt.Errorf("x has %d entries for %d variables", x.Len(), c.n)
	}
	c.x = mat.VecDenseCopyOf(x).RawVector().Data
	if err := requireFinite("x", c.x); err != nil {
		return err
	}
	c.Project(asVector(c.x))
	return requireFinite("the projection of x", c.x)
}

// method is a method of the problem, with any batch bound, and its name.
type method struct {
	name string
	call func(dst, x *mat.VecDense) error
}

// asVector wraps v, and gives nil for an empty one.
func asVector(v []float64) *mat.VecDense {
	if len(v) == 0 {
		return nil
	}
	return mat.NewVecDense(len(v), v)
}

// into calls the method, and puts its name on any error.
func (f method) into(dst, x []float64) error {
	if err := f.call(asVector(dst), asVector(x)); err != nil {
		return fmt.Errorf("%s: %w", f.name, err)
	}
	return nil
}

// finiteAt returns the method's result, of the given length, at x.
func (f method) finiteAt(x []float64, length int) ([]float64, error) {
	dst := make([]float64, length)
	if err := f.into(dst, x); err != nil {
		return nil, err
	}
	return dst, requireFinite(f.name, dst)
}

// dot returns the method whose one result is w·f.
func (f method) dot(w []float64) method {
	all := make([]float64, len(w))
	return method{f.name, func(dst, x *mat.VecDense) error {
		clear(all)
		err := f.call(asVector(all), x)
		dst.SetVec(0, floats.Dot(w, all))
		return err
	}}
}

func requireFinite(name string, v []float64) error {
	if i := oracle.FirstNotFinite(v); i >= 0 {
		return fmt.Errorf("entry %d of %s is %v", i, name, v[i])
	}
	return nil
}

// checkBatch returns the same batch each time. It has several samples, so that
// a sum in place of a mean shows.
func checkBatch() oracle.Batch {
	return oracle.Batch{ID: 1 << 63, Size: 3, Rand: rand.New(rand.NewPCG(1, 1))}
}

// drew reports whether a batch from checkBatch has been drawn from.
func drew(batch oracle.Batch) bool { return batch.Rand.Uint64() != checkBatch().Rand.Uint64() }

// unevenWeights returns the same weights each time, which keep errors from cancelling.
func unevenWeights(count int) []float64 {
	w, rng := make([]float64, count), checkBatch().Rand
	for i := range w {
		w[i] = 0.5 + rng.Float64()
	}
	return w
}

// repeatable returns f's result at x, after checking that it comes out the same again.
func (c *check) repeatable(f method, length int) ([]float64, error) {
	first, err := f.finiteAt(c.x, length)
	if err != nil {
		return nil, err
	}
	allowed := 1e-9 * floats.Norm(first, 2) // a parallel sum may round differently each time
	for range 8 {
		again, err := f.finiteAt(c.x, length)
		if err != nil {
			return nil, err
		}
		for i := range first {
			if math.Abs(first[i]-again[i]) > allowed {
				return nil, fmt.Errorf("entry %d of %s is %.7g and then %.7g for the same arguments; take all randomness from batch.Rand or batch.ID",
					i, f.name, first[i], again[i])
			}
		}
	}
	return first, nil
}

func (c *check) compare(claimed *mat.Dense, values method, prox func([]float64, float64), rowName func(int) string) error {
	rows, _ := claimed.Dims()
	if _, err := values.finiteAt(c.x, rows); err != nil {
		return err
	}
	for i := range rows {
		if err := requireFinite(rowName(i), claimed.RawRowView(i)); err != nil {
			return err
		}
	}
	project := func(x []float64) { c.Project(asVector(x)) }
	wrong, err := derivative.Claim{X: c.x, Jacobian: claimed, Values: values.into, Project: project, Prox: prox}.Check()
	if wrong == nil {
		return err
	}
	caveat := ""
	if wrong.Oblique {
		caveat = ", if the entries that the set moves with it are right"
	}
	return fmt.Errorf("entry %d of %s is %.6g, but finite differences of %s give %.6g%s",
		wrong.Column, rowName(wrong.Row), wrong.Claimed, values.name, wrong.Estimated, caveat)
}
