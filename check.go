package mlalm

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/derivative"
)

// CheckDerivatives compares each derivative that p offers with finite
// differences, at the projection of x, and returns an error that names a wrong
// entry with both values. It also catches a method whose samples do not come
// from its [Batch]. Choose an x with no symmetry, where p is smooth.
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
	c, err := newDerivativeCheck(p, x)
	if err != nil {
		return err
	}
	checks := []func() error{c.gradient, c.fullGradient}
	if c.m > 0 {
		checks = append(checks, c.jacobian, c.linearization, c.product, c.sampledProduct)
	}
	for _, check := range checks {
		if err := check(); err != nil && !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
	}
	if !c.gradientChecked {
		return fmt.Errorf("nothing was found wrong, but the problem gives no objective values to check its gradient against: %w", errors.ErrUnsupported)
	}
	return nil
}

// A check stores no Jacobian with more entries than these, with and without
// products to fall back on.
const (
	maxOptionalEntries = 1 << 20
	maxRequiredEntries = 1 << 28
)

// derivativeCheck has a method for each derivative of a problem. One that the
// problem does not offer gives nil or errors.ErrUnsupported.
type derivativeCheck struct {
	p               Problem
	x               []float64
	n, m            int
	gradientChecked bool
}

// method is a method of the problem, with any batch bound, and its name.
type method struct {
	name string
	call func(dst, x *mat.VecDense) error
}

func asVector(v []float64) *mat.VecDense { return mat.NewVecDense(len(v), v) }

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

func requireFinite(name string, v []float64) error {
	if i := slices.IndexFunc(v, func(v float64) bool { return math.IsNaN(v) || math.IsInf(v, 0) }); i >= 0 {
		return fmt.Errorf("entry %d of %s is %v", i, name, v[i])
	}
	return nil
}

// checkBatch returns the same batch each time. It has several samples, so that
// a sum in place of a mean shows.
func checkBatch() Batch { return Batch{ID: 1 << 63, Size: 3, Rand: rand.New(rand.NewPCG(1, 1))} }

func newDerivativeCheck(p Problem, x mat.Vector) (*derivativeCheck, error) {
	if p == nil || isNil(x) {
		return nil, errors.New("CheckDerivatives needs a problem and a point, but one is nil")
	}
	n, equalities, inequalities := p.Dims()
	if n < 1 || equalities < 0 || inequalities < 0 {
		return nil, fmt.Errorf("the problem has %d variables, %d equalities and %d inequalities", n, equalities, inequalities)
	}
	if x.Len() != n {
		return nil, fmt.Errorf("x has %d entries for %d variables", x.Len(), n)
	}
	point := mat.VecDenseCopyOf(x)
	if err := requireFinite("x", entries(point)); err != nil {
		return nil, err
	}
	p.Project(point)
	return &derivativeCheck{p: p, x: entries(point), n: n, m: equalities + inequalities}, requireFinite("the projection of x", entries(point))
}

func (c *derivativeCheck) gradient() error {
	gradient := method{"Gradient", func(dst, x *mat.VecDense) error { return c.p.Gradient(dst, x, checkBatch()) }}
	claimed, err := c.repeatable(gradient, c.n)
	valuer, ok := c.p.(Valuer)
	if err != nil || !ok {
		return err
	}
	drew := false
	objective := method{"Objective", func(dst, x *mat.VecDense) error {
		batch := checkBatch()
		value, err := valuer.Objective(x, batch)
		dst.SetVec(0, value)
		drew = batch.Rand.Uint64() != checkBatch().Rand.Uint64()
		return err
	}}
	if _, err := c.repeatable(objective, 1); err != nil {
		return err
	}
	err = c.compareGradient(gradient.name, claimed, objective)
	if err != nil && drew {
		return fmt.Errorf("%w (both must be means over the same draws from batch.Rand)", err)
	}
	return err
}

func (c *derivativeCheck) fullGradient() error {
	sum, ok := c.p.(FiniteSum)
	if !ok || sum.Terms() == 0 {
		return nil
	}
	var value float64
	gradient := method{"FullGradient", func(dst, x *mat.VecDense) (err error) {
		value, err = sum.FullGradient(dst, x)
		return err
	}}
	claimed, err := gradient.finiteAt(c.x, c.n)
	if err != nil || math.IsNaN(value) {
		return err
	}
	return c.compareGradient(gradient.name, claimed, method{"its value", func(dst, x *mat.VecDense) error {
		err := gradient.call(mat.NewVecDense(c.n, nil), x)
		dst.SetVec(0, value)
		return err
	}})
}

func (c *derivativeCheck) constraints() method { return method{"Constraints", c.p.Constraints} }

// dense checks the matrix that fill writes against Constraints.
func (c *derivativeCheck) dense(name string, fill func(*mat.Dense) error) error {
	size := float64(c.m) * float64(c.n)
	if _, ok := c.p.(JacobianMultiplier); ok && size > maxOptionalEntries {
		return nil
	} else if size > maxRequiredEntries {
		return fmt.Errorf("a dense Jacobian needs %.3g GB; make the problem a JacobianMultiplier", 8e-9*size)
	}
	claimed := mat.NewDense(c.m, c.n, nil)
	if err := fill(claimed); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return c.compare(claimed, c.constraints(), nil, func(row int) string { return fmt.Sprintf("row %d of %s", row, name) })
}

func (c *derivativeCheck) jacobian() error {
	return c.dense("Jacobian", func(dst *mat.Dense) error { return c.p.Jacobian(dst, asVector(c.x)) })
}

func (c *derivativeCheck) linearization() error {
	linearizer, ok := c.p.(Linearizer)
	if !ok {
		return nil
	}
	return c.dense("Linearize", func(dst *mat.Dense) error {
		got := make([]float64, c.m)
		if err := linearizer.Linearize(asVector(got), dst, asVector(c.x)); err != nil {
			return err
		}
		want, err := c.constraints().finiteAt(c.x, c.m)
		for i := range want {
			// The two may add up in different orders, and a value may be all cancellation.
			size := math.Abs(want[i]) + floats.Norm(floats.MulTo(make([]float64, c.n), dst.RawRowView(i), c.x), 1)
			if err == nil && (math.IsNaN(got[i]) || math.Abs(got[i]-want[i]) > 1e-6*size) {
				return fmt.Errorf("value %d is %.7g, but Constraints gives %.7g", i, got[i], want[i])
			}
		}
		return err
	})
}

func (c *derivativeCheck) product() error {
	multiplier, ok := c.p.(JacobianMultiplier)
	if !ok {
		return nil
	}
	return c.compareProducts("JacobianProduct", multiplier.JacobianProduct, c.constraints())
}

func (c *derivativeCheck) sampledProduct() error {
	sampler, ok := c.p.(ConstraintSampler)
	if !ok {
		return nil
	}
	values := method{"SampleConstraints", func(dst, x *mat.VecDense) error { return sampler.SampleConstraints(dst, x, checkBatch()) }}
	if _, err := c.repeatable(values, c.m); err != nil {
		return err
	}
	return c.compareProducts("SampleJacobianProduct", func(dst, x, w *mat.VecDense) error {
		return sampler.SampleJacobianProduct(dst, x, w, checkBatch())
	}, values)
}

// compareProducts checks products with each unit vector, if they are few
// enough, and then with uneven weights on all constraints at once.
func (c *derivativeCheck) compareProducts(name string, product func(dst, x, w *mat.VecDense) error, values method) error {
	w := make([]float64, c.m)
	weighted := method{name, func(dst, x *mat.VecDense) error { return product(dst, x, asVector(w)) }}
	if float64(c.m)*float64(max(c.m, c.n)) <= maxOptionalEntries {
		claimed := mat.NewDense(c.m, c.n, nil)
		for i := range w {
			w[i] = 1
			if err := weighted.into(claimed.RawRowView(i), c.x); err != nil {
				return err
			}
			w[i] = 0
		}
		if err := c.compare(claimed, values, nil, func(row int) string { return fmt.Sprintf("%s for constraint %d", name, row) }); err != nil {
			return err
		}
	}
	rng, all := checkBatch().Rand, make([]float64, c.m)
	for i := range w {
		w[i] = 0.5 + rng.Float64()
	}
	claimed, err := c.repeatable(weighted, c.n)
	if err != nil {
		return err
	}
	return c.compare(mat.NewDense(1, c.n, claimed), method{values.name, func(dst, x *mat.VecDense) error {
		clear(all)
		err := values.call(asVector(all), x)
		dst.SetVec(0, floats.Dot(w, all))
		return err
	}}, nil, func(int) string { return name + " with weights on all constraints" })
}

// repeatable returns f's result at x, after checking that it comes out the same again.
func (c *derivativeCheck) repeatable(f method, length int) ([]float64, error) {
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

// compareGradient checks the gradient of f against values of f + h.
func (c *derivativeCheck) compareGradient(name string, claimed []float64, values method) error {
	c.gradientChecked = true
	prox := func(x []float64, step float64) { c.p.Prox(asVector(x), step) }
	return c.compare(mat.NewDense(1, c.n, claimed), values, prox, func(int) string { return name })
}

func (c *derivativeCheck) compare(claimed *mat.Dense, values method, prox func([]float64, float64), rowName func(int) string) error {
	rows, _ := claimed.Dims()
	if _, err := values.finiteAt(c.x, rows); err != nil {
		return err
	}
	for i := range rows {
		if err := requireFinite(rowName(i), claimed.RawRowView(i)); err != nil {
			return err
		}
	}
	project := func(x []float64) { c.p.Project(asVector(x)) }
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
