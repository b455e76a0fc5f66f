package audit

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"
)

func (c *check) gradient() error {
	gradient := method{"Gradient", func(dst, x *mat.VecDense) error { return c.Gradient(dst, x, checkBatch()) }}
	random := false
	objective := method{"Objective", func(dst, x *mat.VecDense) error {
		batch := checkBatch()
		value, err := c.Objective(x, batch)
		dst.SetVec(0, value)
		random = drew(batch)
		return err
	}}
	if c.Lacks.Gradient || c.Lacks.SampleGradient {
		c.gradientChecked = true
		_, err := c.repeatable(objective, 1)
		return err
	}
	claimed, err := c.repeatable(gradient, c.n)
	if err != nil || c.Objective == nil {
		return err
	}
	if value, err := c.Objective(asVector(c.x), checkBatch()); err == nil && math.IsNaN(value) && c.SampleLagrangian != nil {
		return nil // a fused function need not know the value
	}
	if _, err := c.repeatable(objective, 1); err != nil {
		return err
	}
	err = c.compareGradient(gradient.name, claimed, objective)
	if err != nil && random {
		return fmt.Errorf("%w (both must be means over the same draws from batch.Rand)", err)
	}
	return err
}

func (c *check) fullGradient() error {
	if c.Terms == 0 || c.Lacks.SampleGradient {
		return nil
	}
	var value float64
	gradient := method{"FullGradient", func(dst, x *mat.VecDense) (err error) {
		value, err = c.FullGradient(dst, x)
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

// compareGradient checks the gradient of f against values of f + h.
func (c *check) compareGradient(name string, claimed []float64, values method) error {
	c.gradientChecked = true
	prox := func(x []float64, step float64) { c.Prox(asVector(x), step) }
	return c.compare(mat.NewDense(1, c.n, claimed), values, prox, func(int) string { return name })
}
