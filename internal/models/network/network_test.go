package network

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/constraints"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/mlalm-go/mlalm/internal/numerics/sparse"
)

// trial is a network's weights and rows, and the function Σ sin(position + k)·score_k + ridge·|W|²/2.
type trial struct {
	shape   Shape
	data    *mat.Dense
	scaling Scaling
	x       []float64
	rows    []int
}

const testRidge = 0.5

func newTrial(shape Shape, density float64, size int) *trial {
	random := rand.New(rand.NewPCG(uint64(size), 1))
	variables, _ := shape.Variables(math.MaxInt32)
	c := &trial{shape: shape, data: mat.NewDense(50, shape[0], nil), x: make([]float64, variables)}
	c.data.Apply(func(_, j int, _ float64) float64 {
		if random.Float64() < density || j == 2 && random.IntN(30) > 0 {
			return 3 + random.NormFloat64()
		}
		return 0
	}, c.data)
	moments, _ := MomentsOf(sparse.From(c.data), random.Perm(50))
	scaling, squaredLength := moments.Scaling(50)
	for j := range c.x {
		c.x[j] = random.NormFloat64() / 10
	}
	shape.Draw(c.x, squaredLength, random)
	for c.scaling = scaling; len(c.rows) < size; {
		c.rows = append(c.rows, random.IntN(50))
	}
	return c
}

// naive returns the scores and the function, one number at a time.
func (c *trial) naive(x []float64) (scores []float64, value float64) {
	for position, i := range c.rows {
		in, at := slices.Clone(c.data.RawRowView(i)), 0
		floats.Mul(floats.SubTo(in, in, c.scaling.Offset), c.scaling.Scale)
		for l, outputs := range c.shape[1:] {
			out := slices.Clone(x[at:][:outputs])
			for j, v := range in {
				if l > 0 {
					v = max(v, 0)
				}
				floats.AddScaled(out, v, x[at+(1+j)*outputs:][:outputs])
			}
			in, at = out, at+(1+len(in))*outputs
		}
		for k, score := range in {
			scores, value = append(scores, score), value+math.Sin(float64(position+k))*score
		}
	}
	return scores, value + testRidge*c.shape.SquaredNorm(x)/2
}

func prepare[F constraints.Float](t *testing.T, c *trial, workers int) (pass func(), scores, gradient []float64) {
	data, err := Pack[F](sparse.From(c.data), c.scaling)
	if err != nil {
		t.Fatal(err)
	}
	n := New(c.shape, data, workers)
	scores, gradient = make([]float64, len(c.rows)*c.shape.Scores()), make([]float64, len(c.x))
	head := func(_, position int, z, slopes []F) {
		for k := range z {
			scores[position*len(z)+k], slopes[k] = float64(z[k]), F(math.Sin(float64(position+k)))
		}
	}
	return func() {
		clear(gradient)
		n.Load(c.x)
		n.Pass(c.rows, head, gradient, testRidge)
	}, scores, gradient
}

func run[F constraints.Float](t *testing.T, c *trial, workers int) (scores, gradient []float64) {
	pass, scores, gradient := prepare[F](t, c, workers)
	pass()
	pass() // over what the first has left behind
	return scores, gradient
}

func TestPassesMatchANaiveNetwork(t *testing.T) {
	for _, shape := range []Shape{{3, 1}, {40, 1}, {40, 7}, {31, 1, 1}, {47, 16, 3}, {123, 64, 32, 1}, {300, 20, 5, 18}} {
		for _, density := range []float64{0.1, 1} {
			for _, size := range []int{1, 37, blockRows + 3} {
				t.Run(fmt.Sprint(shape, density, size), func(t *testing.T) { checkPass(t, newTrial(shape, density, size)) })
			}
		}
	}
}

func checkPass(t *testing.T, c *trial) {
	want, _ := c.naive(c.x)
	scores, gradient := run[float64](t, c, 1)
	if !floats.EqualApprox(scores, want, 1e-10) {
		t.Fatalf("the scores are %v, want %v", scores, want)
	}
	const h = 1e-8
	direction, moved := make([]float64, len(c.x)), make([]float64, len(c.x))
	for j := range direction {
		direction[j] = math.Cos(float64(j * j))
	}
	_, above := c.naive(floats.AddScaledTo(moved, c.x, h, direction))
	_, below := c.naive(floats.AddScaledTo(moved, c.x, -h, direction))
	if got, want := floats.Dot(gradient, direction), (above-below)/(2*h); !(math.Abs(got-want) < 1e-5*(1+math.Abs(want))) {
		t.Errorf("the slope is %v, but differences give %v", got, want)
	}
	singleScores, singleGradient := run[float32](t, c, 1)
	if !floats.EqualApprox(singleScores, scores, 1e-5) || !floats.EqualApprox(singleGradient, gradient, 1e-4) {
		t.Error("float32 differs from float64")
	}
}

func TestWorkersChangeNoBitAndOneAllocatesNothing(t *testing.T) {
	for _, density := range []float64{0.1, 1} {
		c := newTrial(Shape{400, 100, 3}, density, 130)
		pass, scores, gradient := prepare[float32](t, c, 1)
		if allocations := testing.AllocsPerRun(2, pass); allocations > 0 {
			t.Errorf("a pass allocates %v times", allocations)
		}
		if s, g := run[float32](t, c, 3); !slices.Equal(s, scores) || !slices.Equal(g, gradient) {
			t.Errorf("at density %v, three workers differ from one", density)
		}
	}
}

func TestScaling(t *testing.T) {
	data := mat.NewDense(4, 4, []float64{1e6 + 1, 0, 7, 0, 1e6 + 2, 3, 7, 0, 1e6 + 3, 0, 7, 0, 1e6 + 6, -3, 7, 0})
	moments, _ := MomentsOf(sparse.From(data), []int{0, 1, 2, 3})
	s, squaredLength := moments.Scaling(4)
	mean, deviation := stat.PopMeanStdDev(mat.Col(nil, 0, data), nil)
	if !slices.Equal(s.Offset, []float64{mean, 0, 0, 0}) || !floats.EqualApprox(s.Scale, []float64{1 / deviation, 1.0 / 3, 1.0 / 7, 0}, 1e-4) || squaredLength != 2.5 {
		t.Errorf("got %v, with a squared length of %v", s, squaredLength)
	}
	for _, bad := range []float64{math.NaN(), math.Inf(-1), 1e200} {
		data.Set(2, 1, bad)
		_, first := MomentsOf(sparse.From(data), []int{0, 1, 2, 3})
		_, second := Pack[float32](sparse.From(data), s)
		if strings.Count(fmt.Sprint(first, second), "row 2, column 1") != 2 {
			t.Errorf("%v gives the errors %v and %v", bad, first, second)
		}
	}
}
