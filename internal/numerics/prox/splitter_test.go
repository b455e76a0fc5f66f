package prox

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

func softAll(x []float64, step float64) {
	for i, v := range x {
		x[i] = Soft(v, step)
	}
}

func shrinkPairs(x []float64, step float64) {
	for pair := range slices.Chunk(x, 2) {
		floats.Scale(max(0, 1-step/max(floats.Norm(pair, 2), step)), pair)
	}
}

func clipTo(lower, upper float64) func([]float64) {
	return func(x []float64) {
		for i, v := range x {
			x[i] = min(max(v, lower), upper)
		}
	}
}

func gaussian(rng *rand.Rand, n int) []float64 {
	x := make([]float64, n)
	for i := range x {
		x[i] = rng.NormFloat64()
	}
	return x
}

// plantedSets each build a set around y, which they may change, and return
// the projection and a normal at y.
var plantedSets = map[string]func(rng *rand.Rand, y []float64) (func([]float64), []float64){
	"simplex": func(rng *rand.Rand, y []float64) (func([]float64), []float64) {
		normal, level := make([]float64, len(y)), rng.NormFloat64()
		for i, v := range y {
			y[i], normal[i] = math.Abs(v), level
			if v == 0 {
				normal[i] -= rng.Float64()
			}
		}
		total := floats.Sum(y)
		return Simplex(total).Project, normal
	},
	"box": func(rng *rand.Rand, y []float64) (func([]float64), []float64) {
		normal, clip := make([]float64, len(y)), clipTo(0.1, 1)
		for i, v := range y {
			normal[i] = v - min(max(v, 0.1), 1)
		}
		clip(y)
		return clip, normal
	},
	"ball": func(rng *rand.Rand, y []float64) (func([]float64), []float64) {
		normal := gaussian(rng, len(y))
		center, radius := floats.SubTo(make([]float64, len(y)), y, normal), floats.Norm(normal, 2)
		return func(x []float64) {
			floats.Sub(x, center)
			floats.Scale(min(1, radius/floats.Norm(x, 2)), x)
			floats.Add(x, center)
		}, normal
	},
	"affine": func(rng *rand.Rand, y []float64) (func([]float64), []float64) {
		n := len(y)
		var qr mat.QR
		var q mat.Dense
		qr.Factorize(mat.NewDense(n, n, gaussian(rng, n*n)))
		qr.QTo(&q)
		normal, rows := make([]float64, n), 1+n/8
		for i := range rows {
			floats.AddScaled(normal, rng.NormFloat64(), q.RawRowView(i))
		}
		return func(x []float64) {
			for i := range rows {
				row := q.RawRowView(i)
				floats.AddScaled(x, floats.Dot(row, y)-floats.Dot(row, x), row)
			}
		}, normal
	},
}

// The answer y is chosen first, and the point made from its optimality
// condition: point = y + step·subgradient + normal.
func TestSplitterFindsPlantedAnswers(t *testing.T) {
	for setName, plant := range plantedSets {
		for name, h := range map[string]struct {
			group int
			prox  func([]float64, float64)
		}{"L1": {1, softAll}, "groups": {2, shrinkPairs}} {
			t.Run(name+"/"+setName, func(t *testing.T) {
				rng := rand.New(rand.NewPCG(1, 2))
				calls, most, worst := 0, 0, 0.0
				const trials = 200
				for range trials {
					y := gaussian(rng, 2+2*rng.IntN(25))
					for group := range slices.Chunk(y[2:], h.group) {
						floats.Scale(float64(rng.IntN(2)), group)
					}
					project, normal := plant(rng, y)
					step, distance := math.Pow(10, 8*rng.Float64()-4), math.Pow(10, 8*rng.Float64()-4)
					var point []float64
					for group := range slices.Chunk(y, h.group) {
						for _, v := range group {
							slope := rng.Float64() - 0.5
							if size := floats.Norm(group, 2); size > 0 {
								slope = v / size
							}
							point = append(point, v+step*slope+distance*normal[len(point)])
						}
					}
					x, before := slices.Clone(point), calls
					NewSplitter(len(x), h.prox, func(x []float64) { calls++; project(x) }).Apply(x, point, step)
					miss := floats.Distance(x, y, 2) / (floats.Norm(point, 2) + floats.Norm(y, 2) + step)
					if !(miss <= 1e-11) {
						t.Errorf("n %d, step %.3g, distance %.3g: relative error %.3g after %d rounds", len(x), step, distance, miss, calls-before)
					}
					most, worst = max(most, calls-before), max(worst, miss)
				}
				t.Logf("rounds: mean %d, most %d; worst error %.2g", calls/trials, most, worst)
			})
		}
	}
}

func TestSplitterLeavesEarly(t *testing.T) {
	identity := func([]float64, float64) {}
	for _, c := range []struct {
		name        string
		prox        func([]float64, float64)
		point, want []float64
		calls       int
	}{
		{"nothing acts", identity, []float64{0.5, -1}, []float64{0.5, -1}, 2},
		{"only the box acts", identity, []float64{0.5, -3}, []float64{0.5, -1}, 3},
		{"only h acts", softAll, []float64{1.5, -0.25}, []float64{0.5, 0}, 2},
		{"both act", softAll, []float64{5.1, -0.25}, []float64{1, 0}, 3},
	} {
		calls := 0
		s := NewSplitter(2,
			func(x []float64, step float64) { calls++; c.prox(x, step) },
			func(x []float64) { calls++; clipTo(-1, 1)(x) })
		x := slices.Clone(c.point)
		moved := s.Apply(x, c.point, 1)
		if !slices.Equal(x, c.want) || calls != c.calls || moved == slices.Equal(x, c.point) {
			t.Errorf("%s: got %v, moved %v, in %d calls; want %v in %d", c.name, x, moved, calls, c.want, c.calls)
		}
	}
}

func TestSplitterKeepsNoHistoryAndAllocatesOnce(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	project := Simplex(1).Project
	used, x := NewSplitter(20, shrinkPairs, project), make([]float64, 20)
	for range 20 {
		point := gaussian(rng, 20)
		want := slices.Clone(point)
		NewSplitter(20, shrinkPairs, project).Apply(want, point, 3)
		allocations := testing.AllocsPerRun(20, func() { copy(x, point); used.Apply(x, point, 3) })
		if !slices.Equal(x, want) || allocations != 0 {
			t.Fatalf("a used splitter gave %v with %v allocations; a new one %v", x, allocations, want)
		}
	}
}

func TestSplitterStopsAtNaN(t *testing.T) {
	for bad := 1; bad <= 8; bad++ {
		calls := 0
		spoil := func(x []float64) {
			if calls++; calls == bad {
				x[1] = math.NaN()
			}
		}
		point := []float64{0.3, 0.1, -2}
		x := slices.Clone(point)
		NewSplitter(3,
			func(x []float64, step float64) { softAll(x, step); spoil(x) },
			func(x []float64) { Simplex(1).Project(x); spoil(x) }).Apply(x, point, 100)
		if !floats.HasNaN(x) || calls != bad {
			t.Errorf("NaN in call %d: got %v after %d calls", bad, x, calls)
		}
	}
}
