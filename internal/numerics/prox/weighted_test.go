package prox

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
)

// descend finds the weighted prox by proximal gradient steps of one size, which need only the plain joint prox.
func descend(joint Joint, x, steps []float64, weight float64) []float64 {
	y, size := slices.Clone(x), slices.Min(steps)
	for range 1500 {
		for j := range y {
			y[j] -= size * (y[j] - x[j]) / steps[j]
		}
		joint(y, size*weight)
	}
	return y
}

func TestWeightedProxIsTheLimitOfPlainOnes(t *testing.T) {
	const n = 5
	sets := map[string]Set{
		"all": nil, "box": Box([]float64{-1, 0, 0.5, -2, math.Inf(-1)}, []float64{1, 3, 0.5, -1, 0}), "simplex": Simplex(2), "ball": Ball(nil, 0.7),
		"product": Product([]Block{{1, Box([]float64{0}, []float64{1})}, {2, Simplex(1)}, {2, Ball(nil, 0.5)}}),
	}
	regularizers := map[string]Regularizer{"none": nil, "weighted L1": WeightedL1([]float64{0, 1, 0.2, 0.5, 2}), "elastic net": ElasticNet(0.3, 2)}
	cases := map[string]Parts{"ball off the origin": {SquaredL2(1), Ball([]float64{1, 2, 0, -1, 1}, 0.7)}}
	for setName, set := range sets {
		for name, h := range regularizers {
			cases[name+" on "+setName] = Parts{h, set}
		}
	}
	for name, parts := range cases {
		rng, w := rand.New(rand.NewPCG(1, 2)), parts.Weighted(n)
		joint, err := Join(parts.Regularizer, parts.Set, n)
		if err != nil || w == nil || w.Regularized() != (parts.Regularizer != nil) {
			t.Fatalf("%s: %+v, %v", name, w, err)
		}
		for trial := range 12 {
			x, steps, weight := make([]float64, n), make([]float64, n), float64(trial%3)/2
			for j := range x {
				x[j], steps[j] = 2*rng.NormFloat64(), 0.1*math.Pow(30, rng.Float64())
			}
			want := descend(joint, x, steps, weight)
			if w.Apply(x, steps, w.Lower, w.Upper, weight); !floats.EqualApprox(x, want, 1e-9) {
				t.Errorf("%s: got %v, want %v", name, x, want)
			}
		}
	}
}

func TestWeightedSimplexKeepsTighterBounds(t *testing.T) {
	w, x := (&Parts{Set: Simplex(1)}).Weighted(3), []float64{-5, 1, 1}
	// The first entry rests on its bound, and the others give up 1.1 as 1 to 3.
	if w.Apply(x, []float64{1, 1, 3}, []float64{0.1, 0, 0}, w.Upper, 1); !floats.EqualApprox(x, []float64{0.1, 0.725, 0.175}, 1e-15) {
		t.Error(x)
	}
}

func TestWeightedProxStaysInTheSetAtExtremes(t *testing.T) {
	simplex, ball := (&Parts{Set: Simplex(1)}).Weighted(6), (&Parts{Set: Ball(nil, 1)}).Weighted(6)
	rng := rand.New(rand.NewPCG(3, 4))
	for range 500 {
		x, steps := make([]float64, 6), make([]float64, 6)
		for j := range x {
			x[j], steps[j] = rng.NormFloat64()*math.Pow(1e18, rng.Float64()), math.Pow(1e12, 2*rng.Float64()-1)
		}
		y := slices.Clone(x)
		simplex.Apply(x, slices.Clone(steps), simplex.Lower, simplex.Upper, 1)
		ball.Apply(y, steps, ball.Lower, ball.Upper, 1)
		if !(slices.Min(x) >= 0 && math.Abs(floats.Sum(x)-1) < 1e-14 && floats.Norm(y, 2) < 1+1e-14) {
			t.Fatalf("with steps %v: %v on the simplex, %v in the ball", steps, x, y)
		}
	}
}

func TestWhichPartsHaveAClosedForm(t *testing.T) {
	groups, half := GroupLasso(1, [][]int{{0, 1}}), HalfSpace([]float64{1, 1}, 1)
	mixed := Product([]Block{{1, nil}, {1, Ball([]float64{3}, 1)}})
	for name, c := range map[string]struct {
		parts               Parts
		weighted, some, all bool
	}{
		"nothing":                {Parts{}, true, false, false},
		"L1 on a simplex":        {Parts{L1(1), Simplex(1)}, true, false, false},
		"a half-space":           {Parts{nil, half}, false, false, false},
		"squares on that":        {Parts{SquaredL2(1), half}, false, false, false},
		"L1 on that":             {Parts{L1(1), half}, false, true, true},
		"groups in a ball":       {Parts{groups, Ball(nil, 1)}, false, false, false},
		"groups on a simplex":    {Parts{groups, Simplex(1)}, false, true, true},
		"L1 and one hard block":  {Parts{L1(1), mixed}, false, true, false},
		"groups over two blocks": {Parts{groups, mixed}, false, true, true},
	} {
		some, all := c.parts.Split(2)
		if weighted := c.parts.Weighted(2) != nil; weighted != c.weighted || some != c.some || all != c.all {
			t.Errorf("%s: weighted is %v, and it splits some %v and all %v", name, weighted, some, all)
		}
	}
}
