package bench

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/mlalm-go/mlalm/classify"
	"github.com/mlalm-go/mlalm/internal/numerics/sparse"
)

// pick returns some rows of a9a, or of its test set, which lacks the last column.
func pick(data classify.Data, rows []int) (some classify.Data) {
	const columns = 123
	var builder sparse.Builder
	matrix := sparse.From(data.X)
	for _, i := range rows {
		matrix.DoRowNonZero(i, func(_, j int, v float64) { builder.Add(j, v) })
		builder.EndRow()
		some.Labels, some.Groups = append(some.Labels, data.Labels[i]), append(some.Groups, data.Groups[i])
	}
	some.X = builder.Matrix(columns)
	return some
}

func shuffled(data classify.Data, seed uint64) []int {
	return rand.New(rand.NewPCG(seed, 0)).Perm(len(data.Labels))
}

// share returns that of the rows for which among is true whose prediction makes event true.
func share(b *testing.B, model *classify.Model, data classify.Data, among func(i int) bool, event func(i, predicted int) bool) float64 {
	classes, err := model.Predict(data.X)
	must(b, err)
	var events, rows float64
	for i, class := range classes {
		if among(i) {
			if rows++; event(i, class) {
				events++
			}
		}
	}
	return events / rows
}

// BenchmarkParity times logistic regression on a9a with a parity gap of 0.02, over ten seeds.
func BenchmarkParity(b *testing.B) {
	const seeds, limit = 10, 0.02
	train, test := loadLabelled(b, "libsvm/a9a.gz", ""), loadLabelled(b, "libsvm/a9a.t.gz", "")
	train, test = pick(train, slices.Sorted(slices.Values(shuffled(train, 0)))), pick(test, shuffled(test, 0))
	watch, accuracies, widest := newStopwatch(b), make([]float64, seeds), 0.0
	for b.Loop() {
		for seed := range accuracies {
			var model *classify.Model
			var err error
			watch.time("run", func() {
				model, _, err = classify.Train(b.Context(), train, classify.Options{Seed: uint64(seed), Limits: []classify.Limit{{Measure: classify.Parity, Of: 1, Max: limit}}})
			})
			must(b, err)
			positives := func(group int) float64 {
				return share(b, model, train, func(i int) bool { return train.Groups[i] == group }, func(_, class int) bool { return class == 1 })
			}
			widest = max(widest, math.Abs(positives(0)-positives(1)))
			accuracies[seed] = share(b, model, test, func(int) bool { return true }, func(i, class int) bool { return class == test.Labels[i] })
		}
	}
	checkNear(b, "the widest gap", widest, 0, limit)
	b.ReportMetric(1e3*watch["run"], "run-ms")
	b.ReportMetric(100*accuracies[0], "seed-0-%")
	slices.Sort(accuracies)
	b.ReportMetric(100*accuracies[0], "least-%")
	b.ReportMetric(50*(accuracies[seeds/2-1]+accuracies[seeds/2]), "median-%")
}

// BenchmarkConfidence trains on 4,000 random rows of a9a, 100 times, to miss at
// most 10% of class 1 with confidence 0.9, and scores each model on the other rows.
func BenchmarkConfidence(b *testing.B) {
	const splits, rows, limit = 100, 4000, 0.1
	data, watch := loadLabelled(b, "libsvm/a9a.gz", ""), newStopwatch(b)
	opts := classify.Options{Confidence: 0.9, Limits: []classify.Limit{{Measure: classify.ClassError, Of: 1, Max: limit}}}
	var exceeded, otherError float64
	for b.Loop() {
		exceeded, otherError = 0, 0
		for split := range splits {
			order := shuffled(data, uint64(split))
			train, test := pick(data, order[:rows]), pick(data, order[rows:])
			var model *classify.Model
			var err error
			watch.time("run", func() { model, _, err = classify.Train(b.Context(), train, opts) })
			must(b, err)
			errorOn := func(label int) float64 {
				return share(b, model, test, func(i int) bool { return test.Labels[i] == label }, func(_, class int) bool { return class != label })
			}
			if otherError += errorOn(0) / splits; errorOn(1) > limit {
				exceeded++
			}
		}
	}
	b.ReportMetric(1e3*watch["run"], "run-ms")
	b.ReportMetric(exceeded, "exceeded")
	b.ReportMetric(otherError, "other-error")
}

// BenchmarkClassifyGrowth compares whole runs on a9a and on ten copies of it.
func BenchmarkClassifyGrowth(b *testing.B) {
	data, watch := loadLabelled(b, "libsvm/a9a.gz", ""), newStopwatch(b)
	opts := classify.Options{Limits: []classify.Limit{{Measure: classify.Parity, Of: 1, Max: 0.02}}}
	sets, bytes := map[string]classify.Data{"one": pick(data, shuffled(data, 0)), "ten": pick(data, slices.Repeat(shuffled(data, 0), 10))}, map[string]float64{}
	for b.Loop() {
		for name, set := range sets {
			bytes[name] = allocated(func() {
				watch.time(name, func() {
					_, _, err := classify.Train(b.Context(), set, opts)
					must(b, err)
				})
			})
		}
	}
	b.ReportMetric(watch["ten"]/watch["one"], "x-time")
	b.ReportMetric(bytes["ten"]/bytes["one"], "x-memory")
}
