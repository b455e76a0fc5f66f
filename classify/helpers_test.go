package classify_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/classify"
)

// people draws classes that lie along column 0, a unit deviation wide and 1.5
// apart. Later groups hold more of the later classes, and column 1 is the group.
// Column 2 is noise, in large units.
func people(seed uint64, rows, classes, groups int) classify.Data {
	random, x := rand.New(rand.NewPCG(seed, 0)), mat.NewDense(rows, 3, nil)
	data := classify.Data{X: x}
	for i := range rows {
		group, class := random.IntN(groups), random.IntN(classes)
		if random.IntN(groups) < group {
			class = max(class, random.IntN(classes))
		}
		x.SetRow(i, []float64{1.5*float64(class) + random.NormFloat64(), float64(group), 1e6 + 1e3*random.NormFloat64()})
		data.Labels, data.Groups = append(data.Labels, class), append(data.Groups, group)
	}
	return data
}

func part(data classify.Data, from, to int) classify.Data {
	some := classify.Data{X: noRows{}, Labels: data.Labels[from:to], Groups: data.Groups[from:to]}
	if from < to {
		some.X = data.X.(*mat.Dense).Slice(from, to, 0, 3)
	}
	return some
}

type noRows struct{ mat.Matrix }

func (noRows) Dims() (rows, columns int) { return 0, 3 }

func limit(measure classify.Measure, of int, most float64) classify.Limit {
	return classify.Limit{Measure: measure, Of: of, Max: most}
}

func under(limits ...classify.Limit) classify.Options {
	return classify.Options{Limits: limits}
}

func long(t *testing.T) {
	if testing.Short() {
		t.Skip("trains at the default budget")
	}
}

func succeed(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

func train(t *testing.T, data classify.Data, opts classify.Options) (*classify.Model, *classify.Report) {
	t.Helper()
	model, report, err := classify.Train(t.Context(), data, opts)
	succeed(t, err)
	return model, report
}

func trainerOf(t *testing.T, data classify.Data, opts classify.Options) *classify.Trainer {
	t.Helper()
	trainer, err := classify.NewTrainer(data, opts)
	succeed(t, err)
	return trainer
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	if !(math.Abs(got-want) <= tolerance) {
		t.Helper()
		t.Errorf("%s is %v, want %v within %v", what, got, want, tolerance)
	}
}

// recount measures what a limit bounds, from the model's own output.
func recount(t *testing.T, model *classify.Model, data classify.Data, l classify.Limit) float64 {
	given, err := model.Predict(data.X)
	succeed(t, err)
	chances, err := model.Probabilities(data.X)
	succeed(t, err)
	sums, rows := map[int]float64{}, map[int]float64{}
	for i, label := range data.Labels {
		group, among, value := 0, label == l.Of, 0.0
		switch l.Measure {
		case classify.Parity, classify.Opportunity:
			if group, among = data.Groups[i], among || l.Measure == classify.Parity; given[i] == l.Of {
				value = 1
			}
		case classify.ClassError:
			if given[i] != label {
				value = 1
			}
		case classify.GroupLoss:
			among = data.Groups[i] == l.Of
			fallthrough
		case classify.ClassLoss:
			value = -math.Log(chances.At(i, label))
		}
		if among {
			sums[group], rows[group] = sums[group]+value, rows[group]+1
		}
	}
	var means []float64
	for group, sum := range sums {
		means = append(means, sum/rows[group])
	}
	if l.Measure == classify.Parity || l.Measure == classify.Opportunity {
		return slices.Max(means) - slices.Min(means)
	}
	return means[0]
}

// room adds the values of ranks that are goroutines, in the order of the ranks.
type room struct {
	sync.Cond
	offers [][]float64
	came   int
	round  int
}

type rank struct {
	*room
	number int
}

func (r rank) Rank() int { return r.number }
func (r rank) Size() int { return len(r.offers) }

func (r rank) AllReduce(values []float64) error {
	r.L.Lock()
	defer r.L.Unlock()
	r.offers[r.number] = values
	if r.came++; r.came < r.Size() {
		for round := r.round; round == r.round; {
			r.Wait()
		}
		return nil
	}
	total := make([]float64, len(values))
	for _, offer := range r.offers {
		floats.Add(total, offer)
	}
	for _, offer := range r.offers {
		copy(offer, total)
	}
	r.came, r.round = 0, r.round+1
	r.Broadcast()
	return nil
}

// onRanks runs work on each part of data that the cuts bound.
func onRanks(data classify.Data, cuts []int, work func(mine classify.Data, group mlalm.Communicator)) {
	shared := &room{Cond: sync.Cond{L: new(sync.Mutex)}, offers: make([][]float64, len(cuts)-1)}
	var running sync.WaitGroup
	for number := range shared.offers {
		running.Go(func() { work(part(data, cuts[number], cuts[number+1]), rank{shared, number}) })
	}
	running.Wait()
}
