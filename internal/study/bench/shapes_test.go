package bench

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/numerics/sparse"
)

// syntheticRows returns rows with the given number of non-zeros, whose means
// depend on their class.
func syntheticRows(rows, features, nonZeros, classes int) (*sparse.Matrix, []int) {
	random, labels := rand.New(rand.NewPCG(1, 2)), make([]int, rows)
	var builder sparse.Builder
	for i := range labels {
		labels[i] = i % classes
		for e := range nonZeros {
			spacing := features / nonZeros
			column := e*spacing + random.IntN(spacing)
			value := random.NormFloat64()
			if column%classes == labels[i] {
				value++
			}
			builder.Add(column, value)
		}
		builder.EndRow()
	}
	return builder.Matrix(features), labels
}

// BenchmarkShapes times passes and samples of problem (63) on data of other
// shapes. A pass has 4·non-zeros·(K-1) useful operations.
func BenchmarkShapes(b *testing.B) {
	for _, s := range []struct{ rows, features, nonZeros, classes int }{
		{100_000, 100, 100, 2}, {50_000, 100, 100, 10}, {20_000, 100, 100, 200},
		{100_000, 1_000_000, 50, 2}, {100_000, 1_000_000, 50, 20}, {50_000, 1000, 50, 100},
	} {
		b.Run(fmt.Sprintf("%dx%d,non-zeros=%d,K=%d", s.rows, s.features, s.nonZeros, s.classes), func(b *testing.B) {
			data, labels := syntheticRows(s.rows, s.features, s.nonZeros, s.classes)
			timeModel(b, data, labels, s.rows*s.nonZeros)
		})
	}
}

// BenchmarkDenseInput is BenchmarkShapes for the real data as a *mat.Dense.
func BenchmarkDenseInput(b *testing.B) {
	for _, c := range corpora {
		b.Run(c.name, func(b *testing.B) {
			set := c.load(b)
			dense := denseOf(set.X)
			timeModel(b, dense, set.Labels, floats.Count(func(v float64) bool { return v != 0 }, dense.RawMatrix().Data))
		})
	}
}

func timeModel(b *testing.B, data mat.Matrix, labels []int, nonZeros int) {
	const batchSize = 256
	watch, random := newStopwatch(b), rand.New(rand.NewPCG(3, 4))
	var model *mlalm.NeymanPearson
	var err error
	for range 2 {
		watch.time("build", func() { model, err = mlalm.NewNeymanPearson(data, labels, mlalm.NeymanPearsonOptions{}) })
		must(b, err)
	}
	n, _, m := model.Dims()
	x, dst, values, w := mat.NewVecDense(n, nil), mat.NewVecDense(n, nil), mat.NewVecDense(m, nil), mat.NewVecDense(m, nil)
	floats.AddConst(1, w.RawVector().Data)
	onCores(1, func() {
		for b.Loop() {
			watch.time("pass", func() {
				_, err = model.FullGradient(dst, x)
				must(b, err)
				must(b, model.Constraints(values, x))
				must(b, model.JacobianProduct(dst, x, w))
			})
			checkNear(b, "a constraint at zero", values.AtVec(0), 0, 1e-10)
			for range 100 {
				watch.time("sample", func() { must(b, model.Gradient(dst, x, mlalm.Batch{Size: batchSize, Rand: random})) })
			}
		}
	})
	b.ReportMetric(1e3*watch["build"], "build-ms")
	b.ReportMetric(1e3*watch["pass"], "pass-ms")
	b.ReportMetric(4e-9*float64(nonZeros)*float64(m)/watch["pass"], "GFLOP/s")
	b.ReportMetric(1e9*watch["sample"]/batchSize, "ns/sampled-row")
}
