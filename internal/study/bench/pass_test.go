package bench

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// multipliers are the peers' matrix products.
var multipliers = map[string]func(c *mat.Dense, a, b mat.Matrix){"gonum": (*mat.Dense).Mul}

// bothLayouts returns a transposed matrix as it is, and copied row by row.
func bothLayouts(m mat.Matrix) []mat.Matrix { return []mat.Matrix{m, mat.DenseCopyOf(m)} }

// densePass is a pass of problem (63) as two dense products.
type densePass struct {
	data   *mat.Dense
	labels []int
	// scores has a row for each row of data; weights and gradient, for each class.
	weights, scores, gradient *mat.Dense
}

// run returns the sum of the classes' losses and sets its gradient. It times only
// the two products, each in the faster of two layouts.
func (p *densePass) run(watch stopwatch, name string) (loss float64) {
	mul := multipliers[name]
	for _, weights := range bothLayouts(p.weights.T()) {
		watch.time(name+" forward", func() { mul(p.scores, p.data, weights) })
	}
	sizes := map[int]float64{}
	for _, label := range p.labels {
		sizes[label]++
	}
	for i, k := range p.labels {
		row := p.scores.RawRowView(i)
		own := row[k]
		for l := range row {
			h := 1 / (1 + math.Exp(own-row[l]))
			if row[l] = 0; l != k {
				loss, row[l] = loss+h/sizes[k], h*(1-h)/sizes[k]
			}
		}
		row[k] = -floats.Sum(row)
	}
	transposed := mat.DenseCopyOf(p.gradient.T())
	watch.time(name+" backward", func() { mul(transposed, p.data.T(), p.scores) })
	watch.time(name+" backward", func() { mul(p.gradient, p.scores.T(), p.data) })
	return loss
}

// BenchmarkPass times all losses and Jᵀw, with no w_i zero, beside the same two
// products in each peer, and beside only reading the dense data.
func BenchmarkPass(b *testing.B) {
	for _, c := range corpora {
		b.Run(c.name, func(b *testing.B) {
			set := c.load(b)
			rows, features := set.X.Dims()
			classes, watch := len(set.Classes), newStopwatch(b)
			var model *mlalm.NeymanPearson
			var err error
			for range 5 {
				watch.time("build", func() {
					model, err = mlalm.NewNeymanPearson(set.X, set.Labels, mlalm.NeymanPearsonOptions{})
				})
				must(b, err)
			}
			random := rand.New(rand.NewPCG(1, 1))
			vector := func() *mat.VecDense { return mat.NewVecDense(classes*features, nil) }
			x, gradient, product := vector(), vector(), vector()
			values, w := mat.NewVecDense(classes-1, nil), mat.NewVecDense(classes-1, nil)
			floats.AddConst(1, w.RawVector().Data)
			jacobian := mat.NewDense(classes-1, x.Len(), nil)
			peer := densePass{denseOf(set.X), set.Labels, mat.NewDense(classes, features, x.RawVector().Data),
				mat.NewDense(rows, classes, nil), mat.NewDense(classes, features, nil)}
			var objective float64
			// Each pass is at a new point, so that nothing is kept from the last.
			passes := func(name string, constraints func()) {
				for range 10 {
					for i := range x.Len() {
						x.SetVec(i, 0.01*random.NormFloat64())
					}
					watch.time(name, func() {
						objective, err = model.FullGradient(gradient, x)
						must(b, err)
						constraints()
					})
				}
			}
			valuesAndProduct := func() {
				must(b, model.Constraints(values, x))
				must(b, model.JacobianProduct(product, x, w))
			}
			for b.Loop() {
				onCores(2, func() { passes("two cores", valuesAndProduct) })
				onCores(1, func() {
					passes("linearize", func() { must(b, model.Linearize(values, jacobian, x)) })
					passes("one core", valuesAndProduct)
					gradient.AddVec(gradient, product)
					loss := objective + mat.Sum(values) + float64((classes-1)*(classes-1))/2
					for name := range multipliers {
						checkNear(b, "the loss of "+name, peer.run(watch, name), loss, 1e-9)
						checkNear(b, "the gradients' distance", floats.Distance(peer.gradient.RawMatrix().Data, gradient.RawVector().Data, 2), 0, 1e-11)
					}
					entries := peer.data.RawMatrix().Data
					watch.time("read", func() { kernel.Dot(entries, entries) })
				})
			}
			ours := watch["one core"]
			b.ReportMetric(1e3*watch["build"], "build-ms")
			b.ReportMetric(1e3*ours, "pass-ms")
			b.ReportMetric(1e3*watch["linearize"], "pass-with-Jacobian-ms")
			b.ReportMetric(ours/watch["two cores"], "two-core-speedup")
			b.ReportMetric(watch["read"]/ours, "read/ours")
			for name := range multipliers {
				b.ReportMetric((watch[name+" forward"]+watch[name+" backward"])/ours, name+"/ours")
			}
		})
	}
}
