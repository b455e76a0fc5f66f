package mlalm_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
)

func normals(rng *rand.Rand, n int, scale float64) []float64 {
	x := make([]float64, n)
	for i := range x {
		x[i] = scale * rng.NormFloat64()
	}
	return x
}

// sumOf adds up term over the entries of x, from left to right.
func sumOf(x []float64, term func(i int, v float64) float64) (sum float64) {
	for i, v := range x {
		sum += term(i, v)
	}
	return sum
}

func absSum(x []float64) float64 {
	return sumOf(x, func(_ int, v float64) float64 { return math.Abs(v) })
}

// hinge is a user's regularizer, Σ max(x_i - 0.2, 0), and sorted a user's set,
// x_0 <= x_1. Neither is symmetric about the origin.
type (
	hinge  struct{}
	sorted struct{}
)

func (hinge) Value(x []float64) float64 {
	return sumOf(x, func(_ int, v float64) float64 { return max(v-0.2, 0) })
}

func (hinge) Prox(x []float64, step float64) {
	for i, v := range x {
		x[i] = min(v, max(0.2, v-step))
	}
}

func (sorted) Project(x []float64) {
	if x[0] > x[1] {
		x[0] = (x[0] + x[1]) / 2
		x[1] = x[0]
	}
}

// regularizerCases each draw a regularizer, and state its formula apart from it.
var regularizerCases = map[string]func(rng *rand.Rand, n int) (mlalm.Regularizer, func([]float64) float64){
	"none": func(*rand.Rand, int) (mlalm.Regularizer, func([]float64) float64) {
		return nil, func([]float64) float64 { return 0 }
	},
	"L1": func(*rand.Rand, int) (mlalm.Regularizer, func([]float64) float64) {
		return mlalm.L1(0.7), func(x []float64) float64 { return 0.7 * absSum(x) }
	},
	"WeightedL1": func(rng *rand.Rand, n int) (mlalm.Regularizer, func([]float64) float64) {
		weights := make([]float64, n)
		for i := range weights {
			weights[i] = max(0, 0.5+rng.NormFloat64())
		}
		return mlalm.WeightedL1(weights), func(x []float64) float64 {
			return sumOf(x, func(i int, v float64) float64 { return weights[i] * math.Abs(v) })
		}
	},
	"SquaredL2": func(*rand.Rand, int) (mlalm.Regularizer, func([]float64) float64) {
		return mlalm.SquaredL2(3), func(x []float64) float64 { return 1.5 * floats.Dot(x, x) }
	},
	"ElasticNet": func(*rand.Rand, int) (mlalm.Regularizer, func([]float64) float64) {
		return mlalm.ElasticNet(0.4, 2), func(x []float64) float64 { return 0.4*absSum(x) + floats.Dot(x, x) }
	},
	"GroupLasso": func(rng *rand.Rand, n int) (mlalm.Regularizer, func([]float64) float64) {
		groups := slices.Collect(slices.Chunk(rng.Perm(n)[1:], 3))
		return mlalm.GroupLasso(1.3, groups...), func(x []float64) (sum float64) {
			for _, group := range groups {
				size := 0.0
				for _, i := range group {
					size = math.Hypot(size, x[i])
				}
				sum += 1.3 * size
			}
			return sum
		}
	},
	"own": func(*rand.Rand, int) (mlalm.Regularizer, func([]float64) float64) { return hinge{}, hinge{}.Value },
}

// membership tests inequalities exactly, and equations to rounding.
type membership func(x []float64) bool

func drawBox(rng *rand.Rand, n int) (mlalm.Set, membership) {
	lower, upper := normals(rng, n, 1), make([]float64, n)
	for i := range upper {
		upper[i] = lower[i] + []float64{0, 0.5, 2, math.Inf(1)}[rng.IntN(4)]
		if rng.IntN(4) == 0 {
			lower[i] = math.Inf(-1)
		}
	}
	return mlalm.Box(lower, upper), func(x []float64) bool {
		return sumOf(x, func(i int, v float64) float64 { return max(0, lower[i]-v, v-upper[i]) }) == 0
	}
}

func drawSimplex(rng *rand.Rand, _ int) (mlalm.Set, membership) {
	total := 0.1 + 3*rng.Float64()
	return mlalm.Simplex(total), func(x []float64) bool {
		return slices.Min(x) >= 0 && slices.Max(x) <= total && math.Abs(floats.Sum(x)-total) <= 3e-15*total
	}
}

func drawBall(rng *rand.Rand, n int) (mlalm.Set, membership) {
	center, radius := normals(rng, n, float64(rng.IntN(3))), 0.01+2*rng.Float64()
	return mlalm.Ball(center, radius), func(x []float64) bool {
		return sumOf(x, func(i int, v float64) float64 { return (v - center[i]) * (v - center[i]) }) <= radius*radius
	}
}

// setCases each draw a set, and state its definition apart from it.
var setCases = map[string]func(rng *rand.Rand, n int) (mlalm.Set, membership){
	"none":    func(*rand.Rand, int) (mlalm.Set, membership) { return nil, func([]float64) bool { return true } },
	"Box":     drawBox,
	"Simplex": drawSimplex,
	"Ball":    drawBall,
	"orthant": func(*rand.Rand, int) (mlalm.Set, membership) {
		return mlalm.Box([]float64{0.1}, nil), func(x []float64) bool { return slices.Min(x) >= 0.1 }
	},
	"L1Ball": func(*rand.Rand, int) (mlalm.Set, membership) {
		return mlalm.L1Ball(1.7), func(x []float64) bool { return absSum(x) <= 1.7 }
	},
	"HalfSpace": func(rng *rand.Rand, n int) (mlalm.Set, membership) {
		normal, offset := normals(rng, n, 5), rng.NormFloat64()-3
		return mlalm.HalfSpace(normal, offset), func(x []float64) bool {
			return sumOf(x, func(i int, v float64) float64 { return normal[i] * v }) <= offset
		}
	},
	"Affine": func(rng *rand.Rand, n int) (mlalm.Set, membership) {
		// The third row follows from the first two, and the fourth is zero.
		first, second, inside := normals(rng, n, 1), normals(rng, n, 1), normals(rng, n, 1)
		rows := [][]float64{first, slices.Clone(second), floats.AddTo(make([]float64, n), first, second), make([]float64, n)}
		floats.Scale(1e-20, rows[1])
		b := make([]float64, len(rows))
		for i, row := range rows {
			b[i] = floats.Dot(row, inside)
		}
		return mlalm.Affine(mat.NewDense(len(rows), n, slices.Concat(rows...)), b), func(x []float64) bool {
			move := floats.SubTo(make([]float64, n), x, inside)
			return math.Hypot(floats.Dot(first, move), floats.Dot(second, move)) <= 1e-13*(1+floats.Norm(x, 2))
		}
	},
	"Product": func(rng *rand.Rand, n int) (mlalm.Set, membership) {
		box, inBox := drawBox(rng, 2)
		ball, inBall := drawBall(rng, 2)
		simplex, inSimplex := drawSimplex(rng, n-5)
		inner := mlalm.Product(mlalm.Block{Size: 2, Set: box}, mlalm.Block{Size: 1}, mlalm.Block{Size: 2, Set: ball})
		return mlalm.Product(mlalm.Block{Size: 5, Set: inner}, mlalm.Block{Size: n - 5, Set: simplex}),
			func(x []float64) bool { return inBox(x[:2]) && inBall(x[3:5]) && inSimplex(x[5:]) }
	},
	"own": func(*rand.Rand, int) (mlalm.Set, membership) {
		return sorted{}, func(x []float64) bool { return x[0] <= x[1] }
	},
}

func withParts(n int, h mlalm.Regularizer, set mlalm.Set) (mlalm.Problem, error) {
	return mlalm.NewProblem(mlalm.Functions{Variables: n, Gradient: noGradient, Regularizer: h, Set: set})
}

func jointProx(p mlalm.Problem, point []float64, step float64) []float64 {
	y := slices.Clone(point)
	p.(mlalm.JointProxer).JointProx(mat.NewVecDense(len(y), y), step)
	return y
}

// forEachPair runs test on every regularizer with every set.
func forEachPair(t *testing.T, trials int, test func(t *testing.T, rng *rand.Rand, p mlalm.Problem, h func([]float64) float64, inside membership)) {
	for regularizerName, drawRegularizer := range regularizerCases {
		for setName, drawSet := range setCases {
			t.Run(regularizerName+"/"+setName, func(t *testing.T) {
				rng := rand.New(rand.NewPCG(1, 2))
				for range trials {
					n := 6 + rng.IntN(12)
					h, formula := drawRegularizer(rng, n)
					set, inside := drawSet(rng, n)
					if x := normals(rng, n, 1); h != nil && math.Abs(h.Value(x)-formula(x)) > 1e-13*formula(x) {
						t.Fatalf("Value is %v, want %v", h.Value(x), formula(x))
					}
					p, err := withParts(n, h, set)
					if err != nil {
						t.Fatal(err)
					}
					test(t, rng, p, formula, inside)
				}
			})
		}
	}
}

// y is the joint prox at z if and only if it is in X and, for every v in X,
// step·(h(v) - h(y)) >= (z - y)·(v - y). The rivals v lie at every distance:
// at random, along axes, and where other joint proxes land, on h's kinks.
func TestJointProxMeetsItsOptimalityConditions(t *testing.T) {
	trials := 40
	if testing.Short() {
		trials = 5
	}
	forEachPair(t, trials, func(t *testing.T, rng *rand.Rand, p mlalm.Problem, h func([]float64) float64, inside membership) {
		n, _, _ := p.Dims()
		z, step := normals(rng, n, math.Pow(10, 5*rng.Float64()-2)), math.Pow(10, 6*rng.Float64()-3)
		y := jointProx(p, z, step)
		if !inside(y) {
			t.Fatalf("%v is outside the set", y)
		}
		pull := floats.SubTo(make([]float64, n), z, y)
		for rival := range 60 {
			v := normals(rng, n, math.Pow(10, 1-7*rng.Float64()))
			if rival%2 == 0 {
				clear(v[1:])
				j := rng.IntN(n)
				v[0], v[j] = v[j], v[0]
			}
			if rival%10 < 2 {
				v = jointProx(p, floats.AddTo(v, v, z), step*(0.5+rng.Float64()))
			} else {
				p.Project(mat.NewVecDense(n, floats.AddTo(v, v, y)))
			}
			gain := sumOf(v, func(i int, v float64) float64 { return pull[i] * (v - y[i]) }) - step*(h(v)-h(y))
			force := 1 + step + floats.Norm(z, 2)
			if !(gain <= 1e-12*force*(force+floats.Norm(v, 2)+h(v))) {
				t.Fatalf("at z = %v and step %v, %v beats %v by %g", z, step, v, y, gain)
			}
		}
	})
}

func TestJointProxIsConcurrentAndDoesNotAllocate(t *testing.T) {
	forEachPair(t, 1, func(t *testing.T, rng *rand.Rand, p mlalm.Problem, _ func([]float64) float64, _ membership) {
		n, _, _ := p.Dims()
		var group sync.WaitGroup
		for range 3 {
			z := normals(rng, n, 2)
			want := jointProx(p, z, 0.5)
			group.Go(func() {
				if got := jointProx(p, z, 0.5); !slices.Equal(got, want) {
					t.Errorf("got %v beside other calls, and %v alone", got, want)
				}
			})
		}
		group.Wait()

		z, x := normals(rng, n, 2), mat.NewVecDense(n, nil)
		if allocates(func() { copy(x.RawVector().Data, z); p.(mlalm.JointProxer).JointProx(x, 0.5) }) {
			t.Error("JointProx allocates")
		}
		z[1] = math.NaN()
		if y := jointProx(p, z, 0.5); !floats.HasNaN(y) {
			t.Errorf("a NaN vanished: %v", y)
		}
	})
}

// allocates tries several times, because a sync.Pool may drop what it holds.
func allocates(f func()) bool {
	for range 50 {
		if testing.AllocsPerRun(1, f) == 0 {
			return false
		}
	}
	return true
}

func TestProjectionsAtExtremes(t *testing.T) {
	for name, c := range map[string]struct {
		set     mlalm.Set
		x, want []float64
	}{
		"simplex, far":     {mlalm.Simplex(1), []float64{1e15, 1e15 + 0.5, -1e300}, []float64{0.25, 0.75, 0}},
		"simplex, a point": {mlalm.Simplex(0), []float64{3, -1}, []float64{0, 0}},
		"simplex, inside":  {mlalm.Simplex(1), []float64{0.7, 0.2, 0.1, 0}, []float64{0.7, 0.2, 0.1, 0}},
		"L1 ball, far":     {mlalm.L1Ball(1), []float64{-1e300, 5}, []float64{-1, 0}},
		"L1 ball, a point": {mlalm.L1Ball(0), []float64{3, -1}, []float64{0, 0}},
		"ball, huge":       {mlalm.Ball(nil, 5), []float64{3e200, 4e200}, []float64{3, 4}},
		"ball, tiny":       {mlalm.Ball(nil, 5e-200), []float64{6e-200, 8e-200}, []float64{3e-200, 4e-200}},
		"ball, a point":    {mlalm.Ball([]float64{1, 2}, 0), []float64{7, 7}, []float64{1, 2}},
		"ball, below ulp":  {mlalm.Ball([]float64{1e9, 0}, 1e-7), []float64{2e9, 0}, []float64{1e9, 0}},
		"half-space, far":  {mlalm.HalfSpace([]float64{3, 0}, 3), []float64{1e20, 2}, []float64{1, 2}},
		"affine, far":      {mlalm.Affine(mat.NewDense(2, 2, []float64{1, 1, 1, -1}), []float64{3, 1}), []float64{1e20, 2}, []float64{2, 1}},
		"affine, no rank":  {mlalm.Affine(mat.NewDense(1, 2, nil), []float64{0}), []float64{1, 2}, []float64{1, 2}},
		"box, unbounded":   {mlalm.Box(nil, nil), []float64{1e308, -2}, []float64{1e308, -2}},
		"box, mixed forms": {mlalm.Box([]float64{0}, []float64{1, 2}), []float64{-1, 3}, []float64{0, 2}},
	} {
		c.set.Project(c.x)
		if !floats.EqualFunc(c.x, c.want, func(got, want float64) bool { return math.Abs(got-want) <= 1e-14*math.Abs(want) }) {
			t.Errorf("%s: got %v, want %v", name, c.x, c.want)
		}
	}
}

func TestBadPartsAreReported(t *testing.T) {
	nan, inf := math.NaN(), math.Inf(1)
	expect := func(want string, h mlalm.Regularizer, set mlalm.Set, x []float64) {
		if _, err := withParts(3, h, set); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got error %v, want %q", err, want)
		}
		if !floats.HasNaN(x) {
			t.Errorf("%s: used directly, it gave %v", want, x)
		}
	}
	for want, h := range map[string]mlalm.Regularizer{
		"mlalm: L1: weight is -1":                mlalm.L1(-1),
		"weights[1] is NaN":                      mlalm.WeightedL1([]float64{1, nan, 1}),
		"no weights":                             mlalm.WeightedL1(nil),
		"WeightedL1 is for 2 variables, not 3":   mlalm.WeightedL1([]float64{1, 1}),
		"SquaredL2: weight is +Inf":              mlalm.SquaredL2(inf),
		"l2 is -2":                               mlalm.ElasticNet(1, -2),
		"variable 1 is named twice":              mlalm.GroupLasso(1, []int{0, 1}, []int{1, 2}),
		"names variable 3, but there are only 3": mlalm.GroupLasso(1, []int{0, 3}),
		"from -1 to 0":                           mlalm.GroupLasso(1, []int{0, -1}),
		"name no variable":                       mlalm.GroupLasso(1),
	} {
		x := []float64{1, 2, 3}
		h.Prox(x, 1)
		expect(want, h, nil, x)
		expect(want, h, nil, []float64{h.Value(make([]float64, 3))})
	}
	twice := mat.NewDense(2, 3, []float64{1, 1, 0, 2, 2, 0})
	for want, set := range map[string]mlalm.Set{
		"variable 1, [2, 1]":              mlalm.Box([]float64{0, 2, 0}, []float64{1}),
		"[NaN, +Inf]":                     mlalm.Box([]float64{nan}, nil),
		"[+Inf, +Inf]":                    mlalm.Box([]float64{inf}, nil),
		"2 lower bounds and 3 upper":      mlalm.Box([]float64{0, 0}, []float64{1, 1, 1}),
		"Box is for 2 variables, not 3":   mlalm.Box([]float64{0, 0}, nil),
		"Ball: radius is -1":              mlalm.Ball(nil, -1),
		"center[2] is +Inf":               mlalm.Ball([]float64{0, 0, inf}, 1),
		"L1Ball: radius is NaN":           mlalm.L1Ball(nan),
		"total is -1":                     mlalm.Simplex(-1),
		"normal is zero":                  mlalm.HalfSpace([]float64{0, 0, 0}, 1),
		"offset is NaN":                   mlalm.HalfSpace([]float64{1, 0, 0}, nan),
		"contradicts":                     mlalm.Affine(twice, []float64{1, 2.000001}),
		"row 0 is zero":                   mlalm.Affine(mat.NewDense(1, 3, nil), []float64{1}),
		"b has 1 entries":                 mlalm.Affine(twice, []float64{1}),
		"a[0][1] is NaN":                  mlalm.Affine(mat.NewDense(1, 3, []float64{1, nan, 1}), []float64{1}),
		"matrix is nil":                   mlalm.Affine((*mat.Dense)(nil), nil),
		"no blocks":                       mlalm.Product(),
		"Product is for 2 variables":      mlalm.Product(mlalm.Block{Size: 2}),
		"block 1: its size, 0":            mlalm.Product(mlalm.Block{Size: 3}, mlalm.Block{}),
		"block 0: Simplex: total is -Inf": mlalm.Product(mlalm.Block{Size: 3, Set: mlalm.Simplex(-inf)}),
	} {
		x := []float64{1, 2, 3}
		set.Project(x)
		expect(want, nil, set, x)
	}
}

// sixMethods hides a problem's optional interfaces, its joint prox among them.
type sixMethods struct{ mlalm.Problem }

// With f = |x - z|²/2 and a multiplier λ on a·x = a·y, the answer is
// y = the joint prox at z - λ·a, whichever way the solver takes step (5).
func TestSolverReachesTheAnswerWithEveryPair(t *testing.T) {
	skipIfShort(t)
	forEachPair(t, 2, func(t *testing.T, rng *rand.Rand, parts mlalm.Problem, _ func([]float64) float64, inside membership) {
		n, _, _ := parts.Dims()
		z, a := normals(rng, n, 3), normals(rng, n, 1)
		want := jointProx(parts, floats.AddScaledTo(make([]float64, n), z, -0.5, a), 1)
		p := nearest{parts, parts.(mlalm.JointProxer), z, a, floats.Dot(a, want)}
		for _, p := range []mlalm.Problem{p, sixMethods{p}} {
			solver, err := mlalm.NewSolver(p, mlalm.Options{})
			if err != nil {
				t.Fatal(err)
			}
			result, err := solver.Solve(t.Context(), mat.NewVecDense(n, nil))
			if x := result.X.RawVector().Data; err != nil || result.Status != mlalm.Converged || !inside(x) || floats.Distance(x, want, 2) > 1e-3 {
				t.Errorf("%T: want %v, got %v", p, want, result)
			}
		}
	})
}

// nearest is: minimise |x - z|²/2 subject to a·x = b, with another problem's regularizer and set.
type nearest struct {
	mlalm.Problem
	mlalm.JointProxer
	z, a []float64
	b    float64
}

func (p nearest) Dims() (variables, equalities, inequalities int) { return len(p.z), 1, 0 }

func (p nearest) Gradient(dst, x *mat.VecDense, _ mlalm.Batch) error {
	dst.SubVec(x, column(p.z...))
	return nil
}

func (p nearest) Constraints(dst, x *mat.VecDense) error {
	dst.SetVec(0, mat.Dot(x, column(p.a...))-p.b)
	return nil
}

func (p nearest) Jacobian(dst *mat.Dense, _ *mat.VecDense) error {
	dst.SetRow(0, p.a)
	return nil
}
