package audit

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// sameShare is the relative difference up to which two results of one batch are
// the same. It leaves room for sums in float32.
const sameShare = 1e-4

func (c *check) fusedValues() method {
	return method{"its values", func(dst, x *mat.VecDense) error {
		return c.SampleLagrangian(nil, dst, x, 0, asVector(make([]float64, c.m)), checkBatch())
	}}
}

// fused returns the gradient and the values of one fused pass at x.
func (c *check) fused(weight float64, w []float64, batch oracle.Batch) (grad, values []float64, err error) {
	values = make([]float64, c.m)
	grad, err = method{"SampleLagrangian", func(dst, x *mat.VecDense) error {
		return c.SampleLagrangian(dst, asVector(values), x, weight, asVector(w), batch)
	}}.finiteAt(c.x, c.n)
	return grad, values, err
}

// fusedPass checks the constraints' part against the pass's own values, the
// objective's against Gradient, and that the two parts add up.
func (c *check) fusedPass() error {
	if c.SampleLagrangian == nil || c.Lacks.SampleGradient {
		return nil
	}
	const weight = 0.7
	w := unevenWeights(c.m)
	both, values, err := c.fused(weight, w, checkBatch())
	if err != nil {
		return err
	}
	if c.m > 0 {
		if err := c.fusedConstraints(values); err != nil {
			return err
		}
	}
	objective, _, first := c.fused(1, make([]float64, c.m), checkBatch())
	sum, _, second := c.fused(0, w, checkBatch())
	if err := errors.Join(first, second); err != nil {
		return err
	}
	size := floats.Norm(sum, 2) + floats.Norm(objective, 2)
	floats.AddScaled(sum, weight, objective)
	if j := firstApart(both, sum, size); j >= 0 {
		return fmt.Errorf("entry %d of SampleLagrangian is %.6g, but its parts for the objective and the constraints, times weight and w, add up to %.6g", j, both[j], sum[j])
	}
	return c.fusedObjective(objective)
}

// fusedConstraints also checks that a pass without a gradient gives these values.
func (c *check) fusedConstraints(values []float64) error {
	alone, err := c.repeatable(method{"SampleLagrangian's values", c.fusedValues().call}, c.m)
	if err != nil {
		return err
	}
	if i := firstApart(values, alone, floats.Norm(alone, 2)); i >= 0 {
		return fmt.Errorf("value %d of SampleLagrangian is %.6g with a gradient, but %.6g without", i, values[i], alone[i])
	}
	return c.compareProducts("SampleLagrangian", func(dst, x, w *mat.VecDense) error {
		return c.SampleLagrangian(dst, mat.NewVecDense(c.m, nil), x, 0, w, checkBatch())
	}, c.fusedValues())
}

// fusedObjective holds the objective's part to Gradient. The two may draw
// differently, so where one batch does not settle it, their means must agree.
func (c *check) fusedObjective(claimed []float64) error {
	gradient := func(batch oracle.Batch) ([]float64, error) {
		return method{"Gradient", func(dst, x *mat.VecDense) error { return c.Gradient(dst, x, batch) }}.finiteAt(c.x, c.n)
	}
	want, err := gradient(checkBatch())
	if err != nil || firstApart(claimed, want, floats.Norm(want, 2)) < 0 {
		return err
	}
	const batches, batchSize, standardErrors = 32, 64, 10
	got, gaps := make([]float64, c.n), mat.NewDense(c.n, batches, nil)
	for k := range batches {
		batch := func() oracle.Batch {
			return oracle.Batch{ID: checkBatch().ID + uint64(1+k), Size: batchSize, Rand: rand.New(rand.NewPCG(2, uint64(k)))}
		}
		fused, _, first := c.fused(1, make([]float64, c.m), batch())
		plain, second := gradient(batch())
		if err := errors.Join(first, second); err != nil {
			return err
		}
		floats.AddScaled(got, 1.0/batches, fused)
		gaps.SetCol(k, floats.SubTo(fused, fused, plain))
	}
	for j := range got {
		if gap, deviation := stat.MeanStdDev(gaps.RawRowView(j), nil); math.Abs(gap) > standardErrors*stat.StdErr(deviation, batches)+sameShare*math.Abs(got[j]) {
			return fmt.Errorf("entry %d of SampleLagrangian for the objective is %.6g on average, but Gradient gives %.6g", j, got[j], got[j]-gap)
		}
	}
	return nil
}

// firstApart returns the first entry where two vectors of about this size differ, or -1.
func firstApart(a, b []float64, size float64) int {
	for i := range a {
		if !(math.Abs(a[i]-b[i]) <= sameShare*size) {
			return i
		}
	}
	return -1
}

// hessian holds HessianValues to differences of the Lagrangian's gradient. A part
// whose gradient is only sampled gets no weight.
func (c *check) hessian() error {
	if c.HessianPattern == nil {
		return nil
	}
	o, weight, w := oracle.New(c.Callbacks, 0, nil), 0.7, unevenWeights(c.m)
	if batch := checkBatch(); c.Terms == 0 && (c.Gradient(mat.NewVecDense(c.n, nil), asVector(c.x), batch) != nil || drew(batch)) {
		weight = 0
	}
	l, pull := oracle.Linearization{Values: make([]float64, c.m)}, make([]float64, c.n)
	sampled := errors.Is(o.Evaluate(&l, c.x, false), oracle.ErrNoFullData)
	if sampled {
		clear(w)
	}
	gradient := method{"the Lagrangian's gradient", func(dst, at *mat.VecDense) (err error) {
		grad, x := dst.RawVector().Data, at.RawVector().Data
		if c.Terms > 0 {
			_, err = o.FullGradient(grad, x)
		} else if weight != 0 {
			err = o.Gradient(grad, x, oracle.Draw{ID: checkBatch().ID, Size: 1})
		}
		if err == nil && !sampled {
			if err = o.Evaluate(&l, x, false); err == nil {
				err = o.Pull(pull, &l, x, w)
			}
		}
		floats.AddScaledTo(grad, pull, weight, grad)
		return err
	}}
	entries, err := c.entries("HessianValues", c.HessianPattern, func(dst []float64, x *mat.VecDense) error {
		return c.HessianValues(dst, x, weight, asVector(w))
	})
	if err != nil {
		return err
	}
	return c.compareHessian(entries, gradient)
}

// compareHessian checks the whole matrix if it is small, and else one product with it.
func (c *check) compareHessian(entries []float64, gradient method) error {
	each := func(add func(i, j int, entry float64)) {
		for k, entry := range entries {
			i, j := c.HessianPattern.Rows[k], c.HessianPattern.Columns[k]
			if add(i, j, entry); i != j {
				add(j, i, entry)
			}
		}
	}
	if c.n <= mostEntries/c.n {
		claimed := mat.NewDense(c.n, c.n, nil)
		each(func(i, j int, entry float64) { claimed.RawRowView(i)[j] += entry })
		return c.compare(claimed, gradient, nil, func(row int) string { return fmt.Sprintf("row %d of HessianValues", row) })
	}
	v, claimed := unevenWeights(c.n), make([]float64, c.n)
	each(func(i, j int, entry float64) { claimed[j] += v[i] * entry })
	return c.compare(mat.NewDense(1, c.n, claimed), gradient.dot(v), nil, func(int) string { return "HessianValues with weights on all rows" })
}
