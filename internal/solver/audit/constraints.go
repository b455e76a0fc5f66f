package audit

import (
	"errors"
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// mostEntries bounds a matrix that a check stores where products would also serve.
const mostEntries = 1 << 20

func (c *check) constraints() method { return method{"Constraints", c.Constraints} }

// multiplies reports whether the solver can do without a dense Jacobian.
func (c *check) multiplies() bool {
	return c.JacobianPattern != nil || (c.JacobianProduct != nil &&
		!errors.Is(c.JacobianProduct(mat.NewVecDense(c.n, nil), asVector(c.x), asVector(unevenWeights(c.m))), errors.ErrUnsupported))
}

// dense checks the matrix that fill writes against values.
func (c *check) dense(name string, values method, fill func(*mat.Dense) error) error {
	if c.m > mostEntries/c.n && (c.multiplies() || c.SampleConstraints != nil || c.SampleLagrangian != nil) {
		return nil
	}
	if err := oracle.CheckJacobianSize(c.n, c.m); err != nil {
		return err
	}
	claimed := mat.NewDense(c.m, c.n, nil)
	if err := fill(claimed); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return c.compare(claimed, values, nil, func(row int) string { return fmt.Sprintf("row %d of %s", row, name) })
}

func (c *check) jacobian() error {
	if !c.SafeJacobian && c.multiplies() {
		return nil
	}
	if _, err := c.constraints().finiteAt(c.x, c.m); err != nil {
		return err
	}
	return c.dense("Jacobian", c.constraints(), func(dst *mat.Dense) error { return c.Jacobian(dst, asVector(c.x)) })
}

func (c *check) linearization() error {
	if c.Linearize == nil {
		return nil
	}
	return c.linearized("Linearize", c.Linearize, c.constraints())
}

// exactRows holds LinearizeExact to the same rows of a sample.
func (c *check) exactRows() error {
	sample := c.sampledValues()
	if c.SampleConstraints == nil {
		sample = c.fusedValues()
	}
	if c.ExactRows == nil || (c.SampleConstraints == nil && c.SampleLagrangian == nil) {
		return nil
	}
	return c.linearized("LinearizeExact", c.LinearizeExact, method{sample.name, func(dst, x *mat.VecDense) error {
		err := sample.call(dst, x)
		for i, exact := range c.ExactRows {
			if !exact {
				dst.SetVec(i, 0)
			}
		}
		return err
	}})
}

// linearized checks a method that gives both values and rows.
func (c *check) linearized(name string, linearize func(*mat.VecDense, *mat.Dense, *mat.VecDense) error, values method) error {
	return c.dense(name, values, func(dst *mat.Dense) error {
		got := make([]float64, c.m)
		if err := linearize(asVector(got), dst, asVector(c.x)); err != nil {
			return err
		}
		want, err := values.finiteAt(c.x, c.m)
		for i := range want {
			// The two may add up in different orders, and a value may be all cancellation.
			size := math.Abs(want[i]) + floats.Norm(floats.MulTo(make([]float64, c.n), dst.RawRowView(i), c.x), 1)
			if err == nil && (math.IsNaN(got[i]) || math.Abs(got[i]-want[i]) > 1e-6*size) {
				return fmt.Errorf("value %d is %.7g, but %s gives %.7g", i, got[i], values.name, want[i])
			}
		}
		return err
	})
}

func (c *check) product() error {
	if c.JacobianProduct == nil {
		return nil
	}
	return c.compareProducts("JacobianProduct", c.JacobianProduct, c.constraints())
}

func (c *check) sparseJacobian() error {
	if c.JacobianPattern == nil {
		return nil
	}
	entries, err := c.entries("JacobianValues", c.JacobianPattern, c.JacobianValues)
	if err != nil {
		return err
	}
	return c.compareProducts("JacobianValues", func(dst, _, w *mat.VecDense) error {
		c.JacobianPattern.AddProduct(dst.RawVector().Data, entries, w.RawVector().Data)
		return nil
	}, c.constraints())
}

// entries returns those of a sparse matrix at x.
func (c *check) entries(name string, pattern *oracle.Pattern, fill func(dst []float64, x *mat.VecDense) error) ([]float64, error) {
	entries := make([]float64, len(pattern.Rows))
	if err := fill(entries, asVector(c.x)); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return entries, requireFinite(name, entries)
}

func (c *check) sampledValues() method {
	return method{"SampleConstraints", func(dst, x *mat.VecDense) error { return c.SampleConstraints(dst, x, checkBatch()) }}
}

func (c *check) sampledProduct() error {
	if c.SampleConstraints == nil {
		return nil
	}
	if _, err := c.repeatable(c.sampledValues(), c.m); err != nil || c.Lacks.SampleProduct {
		return err
	}
	return c.compareProducts("SampleJacobianProduct", func(dst, x, w *mat.VecDense) error {
		return c.SampleProduct(dst, x, w, checkBatch())
	}, c.sampledValues())
}

// compareProducts checks products with each unit vector, if they are few
// enough, and then with uneven weights on all constraints at once.
func (c *check) compareProducts(name string, product func(dst, x, w *mat.VecDense) error, values method) error {
	w := make([]float64, c.m)
	weighted := method{name, func(dst, x *mat.VecDense) error { return product(dst, x, asVector(w)) }}
	if c.m <= mostEntries/max(c.m, c.n) {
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
	copy(w, unevenWeights(c.m))
	claimed, err := c.repeatable(weighted, c.n)
	if err != nil {
		return err
	}
	return c.compare(mat.NewDense(1, c.n, claimed), values.dot(w), nil, func(int) string { return name + " with weights on all constraints" })
}
