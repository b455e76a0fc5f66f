package ldl

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/pattern"
)

var roomy = Limits{Bytes: 1 << 30}

// lowerOf returns the pattern of the pairs i > j that are linked.
func lowerOf(n int, linked func(i, j int) bool) *pattern.Pattern {
	p := pattern.New(n)
	for i := range n {
		for j := range i {
			if linked(i, j) {
				p.Indices = append(p.Indices, int32(j))
			}
		}
		p.AddRow()
	}
	return p
}

func grid(side int) *pattern.Pattern {
	return lowerOf(side*side, func(i, j int) bool { return i-j == side || (i-j == 1 && i%side > 0) })
}

func analyse(t *testing.T, p *pattern.Pattern) *Factor {
	t.Helper()
	f, err := Analyse(p, roomy)
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func normals(random *rand.Rand, n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = random.NormFloat64()
	}
	return values
}

// denseOf gives a removed row the identity's entries.
func denseOf(p *pattern.Pattern, values, diagonal []float64) *mat.SymDense {
	a := mat.NewSymDense(len(diagonal), nil)
	for i, own := range diagonal {
		if a.SetSym(i, i, own); math.IsInf(own, 0) {
			a.SetSym(i, i, 1)
			continue
		}
		columns, entries := p.Entries(i, values)
		for k, j := range columns {
			if !math.IsInf(diagonal[j], 0) {
				a.SetSym(i, int(j), entries[k])
			}
		}
	}
	return a
}

func TestSolutionsAndInertiaMatchDenseAlgebra(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for trial := range 60 {
		n, density, full := 1+random.IntN(110), math.Pow(random.Float64(), 4), random.IntN(3)
		p := lowerOf(n, func(_, j int) bool { return j < full || random.Float64() < density })
		f := analyse(t, p)
		for round := range 2 { // one analysis serves both
			values, diagonal, b := normals(random, len(p.Indices)), normals(random, n), normals(random, n)
			x := slices.Clone(b)
			for i := range diagonal {
				if round == 1 && random.IntN(5) == 0 {
					diagonal[i], b[i] = math.Inf(1-2*random.IntN(2)), 0
				}
			}
			f.SetEntries(values)
			negative, err := f.Factorise(diagonal)
			if err != nil {
				t.Fatal(err)
			}
			a := denseOf(p, values, diagonal)
			var eigen mat.EigenSym
			eigen.Factorize(a, false)
			if want := floats.Count(func(v float64) bool { return v < 0 }, eigen.Values(nil)); negative != want {
				t.Fatalf("trial %d: %d negative pivots for %d negative eigenvalues", trial, negative, want)
			}
			var want mat.VecDense
			if err := want.SolveVec(a, mat.NewVecDense(n, b)); err != nil {
				t.Fatal(err)
			}
			plain := slices.Clone(x)
			f.Solve(plain)
			backward, size := f.SolveRefined(x, 1e-15), mat.Norm(&want, 2)
			refinedMiss, plainMiss := floats.Distance(x, want.RawVector().Data, 2), floats.Distance(plain, want.RawVector().Data, 2)
			if !(refinedMiss <= 1e-11*size && plainMiss <= 1e-6*size && backward <= 1e-15) {
				t.Fatalf("trial %d: off by %g, or %g unrefined, of %g; backward error %g", trial, refinedMiss, plainMiss, size, backward)
			}
		}
	}
}

func TestPivotsAreThoseOfCholesky(t *testing.T) {
	const side = 14
	p, random := grid(side), rand.New(rand.NewPCG(3, 4))
	f, values, diagonal := analyse(t, p), normals(random, len(p.Indices)), slices.Repeat([]float64{8}, side*side)
	f.SetEntries(values)
	if _, err := f.Factorise(diagonal); err != nil {
		t.Fatal(err)
	}
	a, reordered := denseOf(p, values, diagonal), mat.NewSymDense(side*side, nil)
	for k, i := range f.order {
		for l, j := range f.order {
			reordered.SetSym(k, l, a.At(int(i), int(j)))
		}
	}
	var cholesky mat.Cholesky
	if !cholesky.Factorize(reordered) {
		t.Fatal("the matrix is not definite")
	}
	u, entries := cholesky.RawU(), 0
	for k, pivot := range f.pivots {
		if want := u.At(k, k) * u.At(k, k); math.Abs(pivot-want) > 1e-12*want {
			t.Fatalf("pivot %d is %v, want %v", k, pivot, want)
		}
		for l := k + 1; l < side*side; l++ {
			if u.At(k, l) != 0 {
				entries++
			}
		}
	}
	if f.Entries != entries {
		t.Errorf("L has %d entries, want %d", f.Entries, entries)
	}
}

func TestOrderKeepsFillLow(t *testing.T) {
	const n = 900
	shuffle := rand.New(rand.NewPCG(5, 6)).Perm(n)
	for name, c := range map[string]struct {
		pattern *pattern.Pattern
		most    int
	}{
		"a shuffled chain":         {lowerOf(n, func(i, j int) bool { return max(shuffle[i]-shuffle[j], shuffle[j]-shuffle[i]) == 1 }), n - 1},
		"a chain under dense rows": {lowerOf(n, func(i, j int) bool { return j < 3 || i-j == 1 }), 4 * n},
		"a grid, with 30n by rows": {grid(30), 11 * n},
	} {
		if f := analyse(t, c.pattern); f.Entries > c.most {
			t.Errorf("%s: L has %d entries, want at most %d", name, f.Entries, c.most)
		}
	}
}

func TestRepeatedRowsKeepTheirInertia(t *testing.T) {
	// min (x² + 3y²)/2 with 0.1x + 0.7y = 1 three times, and a penalty far beyond rounding.
	f := analyse(t, lowerOf(5, func(i, j int) bool { return i >= 2 && j < 2 }))
	f.SetEntries([]float64{0.1, 0.7, 0.1, 0.7, 0.1, 0.7})
	for _, compliance := range []float64{1e-8, 1e-13} {
		negative, err := f.Factorise([]float64{1, 3, -compliance, -compliance, -compliance})
		x := []float64{0, 0, 1, 1, 1}
		f.SolveRefined(x, 1e-15)
		if want := 0.1 / (0.01 + 0.49/3); err != nil || negative != 3 || math.Abs(x[0]-want) > 1e-6 {
			t.Errorf("at %g: %d negative pivots, x = %v, error %v; want 3 and %v", compliance, negative, x[0], err, want)
		}
	}
}

func TestLostPivotTakesItsDiagonalsSign(t *testing.T) {
	f := analyse(t, lowerOf(2, func(int, int) bool { return true }))
	f.SetEntries([]float64{1})
	for own, want := range map[float64]int{1: 0, -1: 2} {
		if negative, err := f.Factorise([]float64{own, own}); negative != want || err != nil {
			t.Errorf("diagonal %v: %d negative pivots and error %v, want %d", own, negative, err, want)
		}
	}
}

func TestBreakdownLeavesTheFactorUsable(t *testing.T) {
	const n = 20
	p := lowerOf(n, func(int, int) bool { return true })
	f, ones := analyse(t, p), slices.Repeat([]float64{1}, len(p.Indices))
	for _, bad := range []float64{0, math.NaN(), 1e-308} {
		f.SetEntries(slices.Repeat([]float64{1e10}, len(ones)))
		if _, err := f.Factorise(slices.Repeat([]float64{bad}, n)); !errors.Is(err, ErrBreakdown) {
			t.Fatalf("diagonal %v: error %v", bad, err)
		}
		f.SetEntries(ones)
		_, err := f.Factorise(slices.Repeat([]float64{2}, n))
		x := slices.Repeat([]float64{n + 1}, n)
		if f.Solve(x); err != nil || !floats.EqualApprox(x, ones[:n], 1e-12) {
			t.Fatalf("after diagonal %v: x = %v, error %v", bad, x, err)
		}
	}
}

func TestLimits(t *testing.T) {
	p := grid(30)
	for _, bytes := range []int64{1 << 10, 1 << 17} { // found while ordering, and after
		if _, err := Analyse(p, Limits{Bytes: bytes}); !errors.Is(err, ErrTooLarge) {
			t.Errorf("in %d bytes: error %v", bytes, err)
		}
	}
	if _, err := Analyse(p, Limits{Bytes: roomy.Bytes, Work: 1e4}); !errors.Is(err, ErrTooSlow) {
		t.Errorf("with little work allowed: error %v", err)
	}
	const n = 300
	var late error
	p = lowerOf(n, func(int, int) bool { return true })
	f, err := Analyse(p, Limits{Bytes: roomy.Bytes, Interrupt: func() error { return late }})
	if err != nil {
		t.Fatal(err)
	}
	late = errors.New("late")
	f.SetEntries(slices.Repeat([]float64{1}, len(p.Indices)))
	if _, err := f.Factorise(slices.Repeat([]float64{2}, n)); !errors.Is(err, late) {
		t.Errorf("an interrupted factorisation gave %v", err)
	}
}
