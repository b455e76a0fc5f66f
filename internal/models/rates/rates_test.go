package rates

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"
)

func TestSpreadIsTheTransposeOfRead(t *testing.T) {
	table := Table{Grid: Grid{Classes: 2, Groups: 3}}
	table.Add(Rate{Wrong, table.OfClass(1), table.OfClass(1)})
	var compared []Rate
	for group := range 3 {
		compared = append(compared, Rate{Predicted, []int{table.Cell(group, 1)}, table.OfGroup(group)})
	}
	table.AddGap(compared)
	tally, values, sizes := table.NewTally(), make([]float64, 4), table.Sizes([]float64{6, 4, 15, 5, 1, 1})
	copy(tally.Of(Wrong), []float64{9, 1, 9, 2, 9, 0})
	copy(tally.Of(Predicted), []float64{9, 1, 4, 16, 1, 1})
	table.Read(values, tally, sizes)
	if got := table.Values(values, values); !floats.EqualApprox(got, []float64{0.3, 0.7}, 1e-15) || len(table.Rows) != 7 {
		t.Errorf("the limits' values are %v, from %d rows", got, len(table.Rows))
	}
	want, weights, pull := 0.0, make([]float64, 4), table.NewTally()
	for i, row := range table.Rows {
		want += float64(i*i) * row.Value(values)
		row.Spread(weights, float64(i*i))
	}
	if table.Spread(pull, weights, sizes); math.Abs(floats.Dot(pull, tally)-want) > 1e-12 {
		t.Errorf("got %v, want %v", floats.Dot(pull, tally), want)
	}
}

func TestBoundsFailWithTheirRisk(t *testing.T) {
	const risk = 0.05
	for _, c := range [][2]float64{{0, 1}, {0, 50}, {3, 10}, {39, 481}, {5000, 100_000}} {
		events, trials := c[0], c[1]
		if got := (distuv.Binomial{N: trials, P: Upper(events, trials, risk)}).CDF(events); math.Abs(got-risk) > 1e-8 {
			t.Errorf("at the upper bound, %v or fewer of %v have the chance %v", events, trials, got)
		}
		if got := (distuv.Binomial{N: trials, P: Lower(events+1, trials, risk)}).Survival(events); math.Abs(got-risk) > 1e-8 {
			t.Errorf("at the lower bound, over %v of %v have the chance %v", events, trials, got)
		}
	}
	needed := Needed(0.01, risk)
	for trials, want := range map[float64]int{needed - 1: -1, needed: 0} {
		if got := Allowed(int(trials), 0.01, func(events float64) float64 { return Upper(events, trials, risk) }); got != want {
			t.Errorf("%v trials allow %d events, want %d", trials, got, want)
		}
	}
}

func meets(demands []Demand, offsets []float64) bool {
	for _, d := range demands {
		wrong := 0
		for scores := range slices.Chunk(d.Scores, 3) {
			shifted := []float64{float64(scores[0]), float64(scores[1]), float64(scores[2])}
			if floats.Add(shifted, offsets); floats.MaxIdx(shifted) != d.Class {
				wrong++
			}
		}
		if wrong > d.Allowed {
			return false
		}
	}
	return true
}

func TestOffsetsAreTheLeastOfAGrid(t *testing.T) {
	random, verdicts := rand.New(rand.NewPCG(1, 2)), map[bool]int{}
	for range 60 {
		var demands []Demand
		for class := range 1 + random.IntN(3) {
			d := Demand{Class: class, Allowed: random.IntN(6)}
			for e := range 3 * 10 {
				if d.Scores = append(d.Scores, float32(random.NormFloat64())); e%3 == class {
					d.Scores[e]++
				}
			}
			demands = append(demands, d)
		}
		offsets, found := Offsets(demands, 3, func([]float64) {})
		if verdicts[found]++; found && !meets(demands, offsets) {
			t.Fatalf("%v do not meet %v", offsets, demands)
		}
		const side = 16
		for e := range side * side * side {
			other := []float64{float64(e%side) / 3, float64(e/side%side) / 3, float64(e/side/side) / 3}
			if meets(demands, other) && (!found || floats.Max(floats.SubTo(make([]float64, 3), offsets, other)) > 0.01) {
				t.Fatalf("%v meet %v, but Offsets gave %v, %v", other, demands, offsets, found)
			}
		}
	}
	if verdicts[true] < 10 || verdicts[false] < 10 {
		t.Errorf("the cases are one-sided: %v", verdicts)
	}
}
