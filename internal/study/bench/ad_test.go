package bench

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/num/dual"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/ad"
)

// raceGradients runs the contenders in turns, and reports the least time of a call of each.
func raceGradients(b *testing.B, calls int, contenders map[string]func() error) stopwatch {
	least := newStopwatch(b)
	for b.Loop() {
		for name, run := range contenders {
			least.time(name, func() {
				for range calls {
					must(b, run())
				}
			})
		}
	}
	for name, seconds := range least {
		b.ReportMetric(1e6*seconds/float64(calls), "µs-"+name)
	}
	return least
}

func requireSameGradient(b *testing.B, got, want []float64) {
	if !floats.EqualApprox(got, want, 1e-10) {
		b.Fatalf("the gradients differ: %v and %v", got, want)
	}
}

func rosenbrockValue(x []ad.Value) (sum ad.Value) {
	for i := range len(x) - 1 {
		sum = sum.Add(ad.Square(x[i+1].Sub(ad.Square(x[i]))).Times(100)).Add(ad.Square(x[i].Plus(-1)))
	}
	return sum
}

func rosenbrockDual(x []dual.Number) (sum dual.Number) {
	for i := range len(x) - 1 {
		valley, offset := dual.Sub(x[i+1], dual.Mul(x[i], x[i])), dual.Sub(x[i], dual.Number{Real: 1})
		sum = dual.Add(dual.Add(sum, dual.Scale(100, dual.Mul(valley, valley))), dual.Mul(offset, offset))
	}
	return sum
}

// BenchmarkADRosenbrock takes the gradient of Rosenbrock's function in 100 variables.
func BenchmarkADRosenbrock(b *testing.B) {
	const n = 100
	x, duals := floats.Span(make([]float64, n), -1, 2), make([]dual.Number, n)
	taped, forward, replayed := make([]float64, n), make([]float64, n), mat.NewVecDense(n, nil)
	problem, _, err := ad.NewProblem(ad.Model{Start: x, Exact: func(p *ad.Pass, x []ad.Value) { p.Minimize(rosenbrockValue(x)) }})
	must(b, err)
	at, other := mat.NewVecDense(n, nil), mat.NewVecDense(n, x)
	least := raceGradients(b, 20, map[string]func() error{
		"tape": func() error {
			_, err := ad.Gradient(taped, x, rosenbrockValue)
			return err
		},
		"replay": func() error { // at two points in turn, since a replay keeps its last
			at, other = other, at
			return problem.Gradient(replayed, other, mlalm.Batch{})
		},
		"dual": func() error {
			for i, v := range x {
				duals[i].Real = v
			}
			for i := range duals {
				duals[i].Emag = 1
				forward[i], duals[i].Emag = rosenbrockDual(duals).Emag, 0
			}
			return nil
		},
	})
	requireSameGradient(b, taped, forward)
	requireSameGradient(b, replayed.RawVector().Data, forward)
	b.ReportMetric(least["dual"]/least["tape"], "dual/tape")
	b.ReportMetric(least["dual"]/least["replay"], "dual/replay")
}

// BenchmarkADLogistic takes the loss and gradient of a logistic regression over
// 2,000 rows. By hand, that is one loop with the same vector routines.
func BenchmarkADLogistic(b *testing.B) {
	for _, size := range []struct {
		name     string
		features int
	}{{"20", 20}, {"100", 100}, {"1000", 1000}} {
		b.Run(size.name, func(b *testing.B) {
			const rows = 2000
			n, rng := size.features, rand.New(rand.NewPCG(1, 1))
			data, labels, w := mat.NewDense(rows, n, nil), make([]float64, rows), floats.Span(make([]float64, n), -0.1, 0.1)
			data.Apply(func(_, _ int, _ float64) float64 { return rng.NormFloat64() }, data)
			for i := range labels {
				labels[i] = float64(2*rng.IntN(2) - 1)
			}
			problem, x, err := ad.NewProblem(ad.Model{Start: w, Terms: rows, Term: func(p *ad.Pass, w []ad.Value, i int) {
				p.Minimize(ad.Softplus(ad.Dot(data.RawRowView(i), w).Times(-labels[i])))
			}})
			must(b, err)
			got, want := mat.NewVecDense(n, nil), make([]float64, n)
			var gotLoss, wantLoss float64
			least := raceGradients(b, 1, map[string]func() error{
				"ad": func() (err error) {
					gotLoss, err = problem.(mlalm.FiniteSum).FullGradient(got, x)
					return err
				},
				"hand": func() error {
					clear(want)
					wantLoss = 0
					for i, label := range labels {
						row := data.RawRowView(i)
						e := math.Exp(-label * floats.Dot(row, w))
						wantLoss += math.Log1p(e) / rows
						floats.AddScaled(want, -label*e/(1+e)/rows, row)
					}
					return nil
				},
			})
			requireSameGradient(b, append(got.RawVector().Data, gotLoss), append(want, wantLoss))
			b.ReportMetric(least["ad"]/least["hand"], "ad/hand")
		})
	}
}
