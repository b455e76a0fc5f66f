package difference_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/difference"
	"github.com/mlalm-go/mlalm/internal/numerics/prox"
)

type projection = func(x []float64)

// exact returns the gradient by differences, and what it cost.
func exact(f func(x []float64) float64, x []float64, project projection) (grad []float64, probes int64) {
	grad, scheme := make([]float64, len(x)), new(difference.Scheme)
	difference.NewWorkspace(len(x), project).Exact(grad, x, scheme, func(dst, x []float64) { dst[0] = f(x) })
	return grad, scheme.Probes.Load()
}

// waves returns Σ (sin u_j + u_j·u_{j+1}), and its gradient.
func waves(u []float64) (sum float64, grad []float64) {
	grad = make([]float64, len(u))
	for j := range u {
		k := (j + 1) % len(u)
		sum += math.Sin(u[j]) + u[j]*u[k]
		grad[j] += math.Cos(u[j]) + u[k]
		grad[k] += u[j]
	}
	return sum, grad
}

func normals(rng *rand.Rand, n int) []float64 {
	x := make([]float64, n)
	for j := range x {
		x[j] = rng.NormFloat64()
	}
	return x
}

func TestExactInAnyUnits(t *testing.T) {
	const n = 4
	rng := rand.New(rand.NewPCG(1, 2))
	power := func(span float64) float64 { return math.Pow(10, span*(2*rng.Float64()-1)) }
	for range 2000 {
		size, u, units := power(12), normals(rng, n), make([]float64, n)
		offset := size * power(3)
		for j := range u {
			units[j] = power(6)
			u[j] *= []float64{0, 1e-14, 1, 1}[rng.IntN(4)] // a value need not show the scale
		}
		got, _ := exact(func(x []float64) float64 {
			value, _ := waves(floats.DivTo(make([]float64, n), x, units))
			return offset + size*value
		}, floats.MulTo(make([]float64, n), u, units), nil)
		floats.Mul(got, units)
		floats.Scale(1/size, got)
		if _, want := waves(u); !floats.EqualApprox(got, want, 1e-6) {
			t.Fatalf("at %.3g in units %.3g: got %v, want %v", u, units, got, want)
		}
	}
}

func TestExactCostsThreeValuesForEachVariable(t *testing.T) {
	const n = 200
	f := func(x []float64) float64 { value, _ := waves(x); return value }
	if _, probes := exact(f, normals(rand.New(rand.NewPCG(1, 2)), n), nil); probes < 3*n+1 || probes > 4*n {
		t.Errorf("%d variables took %d values", n, probes)
	}
}

func TestExactOnAwkwardFunctions(t *testing.T) {
	jitter := func(x float64) float64 { return rand.New(rand.NewPCG(math.Float64bits(x), 0)).NormFloat64() }
	for name, c := range map[string]struct {
		f               func(x float64) float64
		x, slope, error float64
	}{
		"near a pole":           {math.Log, 1e-12, 1e12, 1e5},
		"near the domain's end": {func(x float64) float64 { return math.Sqrt(1 - x) }, 1 - 1e-6, -500, 1e-3},
		"fast and far out":      {math.Sin, 1e6, math.Cos(1e6), 1e-6},
		"a far minimum":         {func(x float64) float64 { return (x - 1e13) * (x - 1e13) }, 0, -2e13, 1e7},
		"a far root":            {func(x float64) float64 { return x - 1e15 }, 0, 1, 1e-7},
		"a large offset":        {func(x float64) float64 { return 1e8 + x*x }, 1e-3, 2e-3, 1e-5},
		"after cancellation":    {func(x float64) float64 { return math.Exp(x) - 1 }, 1e-13, 1, 1e-7},
		"in single precision":   {func(x float64) float64 { return float64(float32(math.Exp(x))) }, 1, math.E, 1e-3},
		"from a rough solver":   {func(x float64) float64 { return math.Exp(x) + 1e-8*jitter(x) }, 1, math.E, 1e-4},
		"at a flat minimum":     {func(x float64) float64 { return math.Pow(x-1, 4) }, 1, 0, 1e-12},
		"before a kink":         {func(x float64) float64 { return math.Abs(x - 1) }, 1 - 1e-6, -1, 1e-7},
		"before a hinge":        {func(x float64) float64 { return max(0, x-1) }, 1 - 1e-6, 0, 0},
		"before a smooth hinge": {func(x float64) float64 { return 1e9 + 1e9*math.Pow(max(0, x-1e-3), 2) }, 0, 0, 0},
		"constant":              {func(float64) float64 { return 7 }, 1, 0, 0},
	} {
		if got, _ := exact(func(x []float64) float64 { return c.f(x[0]) }, []float64{c.x}, nil); !(math.Abs(got[0]-c.slope) <= c.error) {
			t.Errorf("%s: got %v, want %v", name, got[0], c.slope)
		}
	}
	if got, _ := exact(func([]float64) float64 { return math.NaN() }, []float64{1}, nil); !math.IsNaN(got[0]) {
		t.Errorf("the slope of NaN is %v", got[0])
	}
}

// narrowCone is |x_1| <= x_0/100, with the other variables free.
func narrowCone(x []float64) {
	const slope = 0.01
	if math.Abs(x[1]) > slope*x[0] {
		x[0] = max(0, (x[0]+slope*math.Abs(x[1]))/(1+slope*slope))
		x[1] = math.Copysign(slope*x[0], x[1])
	}
}

func sets(n int) map[string]projection {
	rng := rand.New(rand.NewPCG(3, 4))
	upper := slices.Repeat([]float64{0.5}, n)
	upper[0], upper[1] = 0, 1e-5
	return map[string]projection{
		"box":        prox.Box([]float64{0}, upper).Project,
		"ball":       prox.Ball(normals(rng, n), 1).Project,
		"L1 ball":    prox.L1Ball(1).Project,
		"simplex":    prox.Simplex(1).Project,
		"half-space": prox.HalfSpace(normals(rng, n), -1).Project,
		"affine":     prox.Affine(mat.NewDense(2, n, normals(rng, 2*n)), []float64{1, 2}).Project,
		"product":    prox.Product([]prox.Block{{Size: n - 3, Set: prox.Simplex(2)}, {Size: 1}, {Size: 2, Set: prox.Ball(nil, 1)}}).Project,
		"cone":       narrowCone,
	}
}

func pointIn(project projection, rng *rand.Rand, n int) []float64 {
	x := normals(rng, n)
	floats.Scale([]float64{0.1, 1, 10}[rng.IntN(3)], x) // inside, on a face, at a vertex
	project(x)
	return x
}

func requireInside(t *testing.T, project projection, x []float64) {
	inside := slices.Clone(x)
	if project(inside); floats.Distance(inside, x, 2) > 1e-14*floats.Norm(x, 2) {
		t.Fatalf("a probe left the set: %v", x)
	}
}

// slopeError returns how far two gradients differ along some chords of the set from x.
func slopeError(got, want, x []float64, project projection, rng *rand.Rand) (worst float64) {
	for range 20 {
		chord := pointIn(project, rng, len(x))
		if floats.Sub(chord, x); floats.Norm(chord, 2) > 1e-9 {
			worst = max(worst, math.Abs(floats.Dot(got, chord)-floats.Dot(want, chord))/floats.Norm(chord, 2))
		}
	}
	return worst
}

func TestExactInEverySet(t *testing.T) {
	const n = 8
	for name, project := range sets(n) {
		rng := rand.New(rand.NewPCG(5, 6))
		for range 100 {
			x := pointIn(project, rng, n)
			got, _ := exact(func(x []float64) float64 {
				requireInside(t, project, x)
				value, _ := waves(x)
				return value
			}, x, project)
			_, want := waves(x)
			if off := slopeError(got, want, x, project, rng); !(off <= 1e-7*(1+floats.Norm(want, 2))) || floats.Norm(got, 2) > 1.001*floats.Norm(want, 2) {
				t.Fatalf("%s at %v: off by %g: got %v, want %v", name, x, off, got, want)
			}
		}
	}
}

func TestExactWithMoreChordsThanAreStored(t *testing.T) {
	const n = 20
	slopes, got, w := normals(rand.New(rand.NewPCG(1, 2)), n), make([]float64, n), difference.NewWorkspace(n, prox.Simplex(1).Project)
	w.StoreAtMost(5 * n)
	w.Exact(got, slices.Repeat([]float64{1.0 / n}, n), new(difference.Scheme), func(dst, x []float64) { dst[0] = floats.Dot(slopes, x) })
	floats.AddConst(floats.Sum(slopes)/n, got)
	if off := floats.Distance(got, slopes, math.Inf(1)); !(off <= 1e-6) {
		t.Errorf("off by %g", off)
	}
}

func TestExactRowsEachGetTheirOwnStep(t *testing.T) {
	got := make([]float64, 6)
	difference.NewWorkspace(2, nil).Exact(got, []float64{0, 1}, new(difference.Scheme), func(dst, x []float64) {
		dst[0], dst[1], dst[2] = x[0]+x[1]-1e13, math.Sin(1e6*x[0]), math.Exp(x[1])
	})
	if want := []float64{1, 1, 1e6, 0, 0, math.E}; !floats.EqualApprox(got, want, 1e-7) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestUnitsSaveTheSearch(t *testing.T) {
	cost := func(units ...float64) int64 {
		got, scheme := []float64{0}, &difference.Scheme{Units: units}
		difference.NewWorkspace(1, nil).Exact(got, []float64{0}, scheme, func(dst, x []float64) { dst[0] = math.Exp(x[0] / 1e6) })
		if math.Abs(got[0]*1e6-1) > 1e-7 {
			t.Errorf("with units %v: got %v", units, got)
		}
		return scheme.Probes.Load()
	}
	if with, without := cost(1e6), cost(); with != 4 || without <= with {
		t.Errorf("took %d values with the unit, and %d without", with, without)
	}
}
