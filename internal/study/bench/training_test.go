package bench

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/models/preset"
	"github.com/mlalm-go/mlalm/internal/numerics/sparse"
)

// gonumProduct returns the seconds that gonum takes, on one core, to multiply
// the data by the given number of weight vectors.
func gonumProduct(data *sparse.Matrix, outputs int) float64 {
	dense, watch := denseOf(data), stopwatch{}
	rows, features := dense.Dims()
	weights, scores := mat.NewDense(outputs, features, ramp(outputs*features)), mat.NewDense(rows, outputs, nil)
	onCores(1, func() {
		for range 2 {
			for _, factor := range bothLayouts(weights.T()) {
				watch.time("product", func() { scores.Mul(dense, factor) })
			}
		}
	})
	return watch["product"]
}

func train(b *testing.B, data mat.Matrix, labels []int, opts mlalm.Options) (*mlalm.NeymanPearson, *mlalm.Result) {
	model, err := mlalm.NewNeymanPearson(data, labels, mlalm.NeymanPearsonOptions{})
	must(b, err)
	return model, solve(b, model, opts)
}

func reportRun(b *testing.B, seconds, product float64, result *mlalm.Result) {
	b.ReportMetric(1e3*seconds, "run-ms")
	b.ReportMetric(seconds/product, "gonum-products")
	b.ReportMetric(float64(result.Iterations), "iterations")
}

// BenchmarkTraining times whole runs of problem (63) on every core, from the
// parsed data to the result.
func BenchmarkTraining(b *testing.B) {
	for _, c := range corpora {
		b.Run(c.name, func(b *testing.B) {
			set := c.load(b)
			product := gonumProduct(set.X, len(set.Classes))
			paper, err := preset.Options(strings.ToLower(strings.TrimSuffix(c.name, "-100k")))
			must(b, err)
			for _, way := range []struct {
				name                string
				opts                mlalm.Options
				accuracy, violation float64
			}{
				{"preset", paper, 0.03, 5e-3},
				{"automatic", mlalm.Options{}, 1e-4, 1e-5},
				{"sampled", mlalm.Options{SampleConstraints: true, Tolerance: 3e-3, MaxDuration: 10 * time.Second}, 0.01, 1e-2},
			} {
				b.Run(way.name, func(b *testing.B) {
					watch := newStopwatch(b)
					var model *mlalm.NeymanPearson
					var result *mlalm.Result
					for b.Loop() {
						watch.time("run", func() { model, result = train(b, set.X, set.Labels, way.opts) })
					}
					reports, err := model.Report(result.X)
					must(b, err)
					violation := 0.0
					for _, r := range reports[1:] {
						violation = max(violation, r.Loss-float64(len(reports)-1)/2)
					}
					checkNear(b, "the objective", reports[0].Loss, c.optimum, way.accuracy*c.optimum)
					checkNear(b, "the violation", violation, 0, way.violation)
					reportRun(b, watch["run"], product, result)
					b.ReportMetric(1e6*math.Abs(reports[0].Loss/c.optimum-1), "error-ppm")
				})
			}
		})
	}
}

// BenchmarkFair times logistic regression on a9a, with the mean probabilities
// of men and women within 0.05.
func BenchmarkFair(b *testing.B) {
	const women = 71 // the column of LIBSVM feature 72
	set := corpus{file: "libsvm/a9a.gz"}.load(b)
	groups, watch := make([]int, len(set.Labels)), newStopwatch(b)
	for i := range groups {
		groups[i] = int(set.X.At(i, women))
	}
	var model *mlalm.FairLogistic
	var result *mlalm.Result
	for b.Loop() {
		watch.time("run", func() {
			var err error
			model, err = mlalm.NewFairLogistic(set.X, set.Labels, groups, mlalm.FairLogisticOptions{L2: 5e-4, ParityGap: 0.05})
			must(b, err)
			result = solve(b, model, mlalm.Options{})
		})
	}
	reports, err := model.Report(result.X)
	must(b, err)
	checkNear(b, "the objective", result.Objective, 0.35699, 1e-4)
	checkNear(b, "the gap", reports[0].Smooth.Positive-reports[1].Smooth.Positive, 0.05, 1e-4)
	reportRun(b, watch["run"], gonumProduct(set.X, 1), result)
}

// BenchmarkTenTimesTheRows gives the growth in the time and memory of a whole
// run of problem (63), from 30,000 synthetic rows to ten copies of them, which
// pose the same problem.
func BenchmarkTenTimesTheRows(b *testing.B) {
	watch, bytes := newStopwatch(b), map[string]float64{}
	original, classes := syntheticRows(30_000, 60, 20, 5)
	for name, copies := range map[string]int{"few": 1, "many": 10} {
		var builder sparse.Builder
		labels := slices.Repeat(classes, copies)
		for i := range labels {
			original.DoRowNonZero(i%len(classes), func(_, j int, v float64) { builder.Add(j, v) })
			builder.EndRow()
		}
		data := builder.Matrix(60)
		for range b.N {
			var result *mlalm.Result
			bytes[name] = allocated(func() {
				watch.time(name, func() { _, result = train(b, data, labels, mlalm.Options{}) })
			})
			if result.Status != mlalm.Converged {
				b.Fatalf("on %d rows: %v", len(labels), result)
			}
		}
	}
	b.ReportMetric(watch["many"]/watch["few"], "time-growth")
	b.ReportMetric(bytes["many"]/bytes["few"], "memory-growth")
}
