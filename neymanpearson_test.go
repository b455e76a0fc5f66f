package mlalm_test

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/numerics/sparse"
)

// classLoss is L_k of problem (63), as the paper writes it.
func classLoss(data *mat.Dense, labels, classes []int, k int, x []float64) float64 {
	_, d := data.Dims()
	return meanWhere(len(labels), func(i int) bool { return labels[i] == classes[k] }, func(i int) (loss float64) {
		row := data.RawRowView(i)
		for l := range classes {
			if l != k {
				loss += 1 / (1 + math.Exp(floats.Dot(x[k*d:][:d], row)-floats.Dot(x[l*d:][:d], row)))
			}
		}
		return loss
	})
}

func TestNeymanPearsonMatchesItsFormula(t *testing.T) {
	for _, c := range []struct {
		features int
		classes  []int
		opts     mlalm.NeymanPearsonOptions
		bound    float64
	}{
		{3, []int{-1, 1}, mlalm.NeymanPearsonOptions{}, 0.5},
		{17, []int{2, 3, 5, 7}, mlalm.NeymanPearsonOptions{}, 1.5},
		{2, []int{9, 1, 4}, mlalm.NeymanPearsonOptions{Classes: []int{9, 1, 4}, Bound: 0.2}, 0.2},
	} {
		data, labels := clusters(1, 100, c.features, c.classes...)
		for _, matrix := range []mat.Matrix{data, mat.DenseCopyOf(data.T()).T(), struct{ *sparse.Matrix }{sparse.From(data)}} {
			model, err := mlalm.NewNeymanPearson(matrix, labels, c.opts)
			succeed(t, err)
			checkModel(t, model, func(values, x []float64) {
				for k := range values {
					values[k] = classLoss(data, labels, c.classes, k, x) - c.bound*oneIf(k > 0)
				}
			})
		}
	}
}

func TestNeymanPearsonShardsCombineToTheWhole(t *testing.T) {
	opts := mlalm.NeymanPearsonOptions{Classes: []int{0, 1, 2}}
	data, labels := clusters(2, 50, 4, opts.Classes...)
	labels[0], labels[1] = 1, 1 // the first shard lacks the objective's class, and another
	x, sums, sizes := wavyPoint(12), make([]float64, 3), make([]float64, 3)
	for _, cut := range [][2]int{{0, 2}, {2, 15}, {15, 50}} {
		model, err := mlalm.NewNeymanPearson(data.Slice(cut[0], cut[1], 0, 4), labels[cut[0]:cut[1]], opts)
		succeed(t, err)
		values := mat.NewVecDense(2, nil)
		objective, err := model.FullGradient(mat.NewVecDense(12, nil), x)
		succeed(t, err, model.Constraints(values, x))
		first, rest := mlalm.Shard(model).ShardSizes()
		for k, value := range []float64{objective, values.AtVec(0) + 1, values.AtVec(1) + 1} {
			size := float64(append([]int{first}, rest...)[k])
			sums[k], sizes[k] = sums[k]+size*value, sizes[k]+size
		}
		if model.Terms() < 1 {
			t.Error("a shard is not a finite sum")
		}
	}
	for k := range sums {
		if got, want := sums[k]/sizes[k], classLoss(data, labels, opts.Classes, k, x.RawVector().Data); !(math.Abs(got-want) < 1e-14) {
			t.Errorf("class %d: the shards give %v, want %v", k, got, want)
		}
	}
}

func TestNeymanPearsonProjectsEachClass(t *testing.T) {
	data, labels := clusters(3, 20, 2, 0, 1)
	for radius, want := range map[float64][]float64{0: {0.18, 0.24, 0.1, 0}, 1: {0.6, 0.8, 0.1, 0}, math.Inf(1): {3, 4, 0.1, 0}} {
		model, err := mlalm.NewNeymanPearson(data, labels, mlalm.NeymanPearsonOptions{Radius: radius})
		succeed(t, err)
		x := mat.NewVecDense(4, []float64{3, 4, 0.1, 0})
		model.JointProx(x, 1)
		closeTo(t, "the projection", x, mat.NewVecDense(4, want), 1e-14)
	}
}

func TestClassifierPredictsAndReports(t *testing.T) {
	classes := []int{7, 2, 5}
	data, labels := clusters(4, 700, 19, classes...)
	for i := range 9 {
		clear(data.RawRowView(i)) // ties
	}
	model, err := mlalm.NewNeymanPearson(data, labels, mlalm.NeymanPearsonOptions{Classes: classes})
	succeed(t, err)
	x := wavyPoint(3 * 19)
	classifier, err := model.Classifier(x)
	succeed(t, err)
	predicted, err := classifier.Predict(data)
	succeed(t, err)
	var scores mat.Dense
	scores.Mul(data, mat.NewDense(3, 19, x.RawVector().Data).T())
	for i := range labels {
		if want := classes[floats.MaxIdx(scores.RawRowView(i))]; predicted[i] != want {
			t.Fatalf("row %d gets %d, want %d", i, predicted[i], want)
		}
	}
	reports, err := model.Report(x)
	succeed(t, err)
	stored, err := (&mlalm.Classifier{Classes: classes, Weights: classifier.Weights}).Report(data, labels)
	if succeed(t, err); !slices.Equal(reports, stored) {
		t.Errorf("stored weights report %v, want %v", stored, reports)
	}
	rows := 0
	for k, r := range reports {
		rows += r.Rows
		rate := meanWhere(700, func(i int) bool { return labels[i] == classes[k] }, func(i int) float64 { return oneIf(predicted[i] != labels[i]) })
		if loss := classLoss(data, labels, classes, k, x.RawVector().Data); r.Class != classes[k] || r.ErrorRate != rate || !(math.Abs(r.Loss-loss) < 1e-13) {
			t.Errorf("got %+v, want the loss %v and the error rate %v", r, loss, rate)
		}
	}
	if rows != 700 {
		t.Errorf("the report has %d rows", rows)
	}

	narrow := data.Slice(0, 700, 0, 5)
	refused(t, errorOf(classifier.Predict(narrow)), "5 columns, but the weights are for 19")
	refused(t, errorOf(classifier.Report(narrow, labels)), "5 columns, but the weights are for 19")
	refused(t, errorOf(new(mlalm.Classifier).Predict(data)), "Weights")
	refused(t, errorOf(model.Classifier(nil)), "57 entries")
	classifier.Weights.Set(0, 1, math.NaN())
	refused(t, errorOf(classifier.Predict(data)), "weight 1 is NaN")
}

func TestNeymanPearsonRefusesBadOptions(t *testing.T) {
	data, labels := clusters(5, 20, 2, 0, 1, 2)
	for cause, opts := range map[string]mlalm.NeymanPearsonOptions{
		"Radius is -1":                        {Radius: -1},
		"Bound is NaN":                        {Bound: math.NaN()},
		"at least 2 classes":                  {Classes: []int{0}},
		"class 1 is listed twice":             {Classes: []int{0, 1, 2, 1}},
		"label 2, which is not among":         {Classes: []int{0, 1}},
		"5000 classes, and the limit is 4096": {Classes: make([]int, 5000)},
	} {
		refused(t, errorOf(mlalm.NewNeymanPearson(data, labels, opts)), cause)
	}
}

func TestNeymanPearsonProjectsAColumnOfAMatrix(t *testing.T) {
	data, labels := clusters(1, 20, 2, 0, 1)
	model, err := mlalm.NewNeymanPearson(data, labels, mlalm.NeymanPearsonOptions{Radius: 5})
	succeed(t, err)
	matrix := mat.NewDense(4, 2, []float64{6, 9, 8, 9, 1, 9, 2, 9})
	model.JointProx(matrix.ColView(0).(*mat.VecDense), 1)
	expectEntries(t, "the matrix", nil, matrix.RawMatrix().Data, 3, 9, 4, 9, 1, 9, 2, 9)
}
