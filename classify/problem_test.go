package classify_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	. "github.com/mlalm-go/mlalm/classify"
)

func TestLossGradientsMatchDifferences(t *testing.T) {
	for _, classes := range []int{2, 4} {
		opts := under(limit(ClassLoss, 1, 0.5), limit(GroupLoss, 0, 0.5))
		opts.Hidden, opts.Ridge = []int{6}, 0.1
		trainer := trainerOf(t, people(1, 500, classes, 2), opts)
		p, x := trainer.Problem(), trainer.Start()
		rows := func(x *mat.VecDense) (values []float64, gradient *mat.VecDense) {
			gradient, c := mat.NewVecDense(x.Len(), nil), mat.NewVecDense(2, nil)
			f, err := p.(mlalm.FiniteSum).FullGradient(gradient, x)
			succeed(t, err)
			succeed(t, p.Constraints(c, x))
			return []float64{f, c.AtVec(0), c.AtVec(1)}, gradient
		}
		_, gradient := rows(x)
		jacobian := mat.NewDense(2, x.Len(), nil)
		succeed(t, p.Jacobian(jacobian, x))
		for j := range x.Len() {
			const h = 5e-4
			moved := mat.VecDenseCopyOf(x)
			moved.SetVec(j, x.AtVec(j)+h)
			above, _ := rows(moved)
			moved.SetVec(j, x.AtVec(j)-h)
			below, _ := rows(moved)
			for i, slope := range []float64{gradient.AtVec(j), jacobian.At(0, j), jacobian.At(1, j)} {
				near(t, "a derivative", slope, (above[i]-below[i])/(2*h), 2e-3)
			}
		}
	}
}

func TestBatchesAreUnbiasedAndAllocateNothing(t *testing.T) {
	const batches = 1000
	data := people(2, 1000, 3, 2)
	copy(data.Groups, slices.Repeat([]int{2}, 9)) // a rare group, which is drawn more often
	trainer := trainerOf(t, data, under(limit(Parity, 1, 0.1), limit(ClassError, 2, 0.1)))
	p, x := trainer.Problem(), trainer.Start()
	n, _, m := p.Dims()
	gradient, values, w, mean := mat.NewVecDense(n, nil), mat.NewVecDense(m, nil), mat.NewVecDense(m, nil), mat.NewVecDense(m, nil)
	batch := mlalm.Batch{Size: 50, Rand: rand.New(rand.NewPCG(1, 2))}
	allocations := testing.AllocsPerRun(batches-1, func() {
		succeed(t, p.(mlalm.LagrangianSampler).SampleLagrangian(gradient, values, x, 1.0/batches, w, batch))
		mean.AddScaledVec(mean, 1.0/batches, values)
	})
	exactGradient, exact := mat.NewVecDense(n, nil), mat.NewVecDense(m, nil)
	_, err := p.(mlalm.FiniteSum).FullGradient(exactGradient, x)
	succeed(t, err)
	succeed(t, p.Constraints(exact, x))
	if allocations > 0 || !mat.EqualApprox(gradient, exactGradient, 0.01) || !mat.EqualApprox(mean, exact, 0.02) {
		t.Errorf("%v allocations; the batches give %v and %v, and all rows %v and %v", allocations, gradient, mean, exactGradient, exact)
	}

	x.SetVec(0, math.NaN())
	if succeed(t, p.Constraints(exact, x)); !math.IsNaN(exact.AtVec(0)) {
		t.Errorf("a NaN weight gives the rate %v", exact.AtVec(0))
	}
	if p.Gradient(gradient, w, batch) == nil || p.Constraints(x, x) == nil || p.Gradient(gradient, x, mlalm.Batch{}) == nil {
		t.Error("a call of the wrong shape is no error")
	}
}
