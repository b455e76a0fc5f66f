package pattern

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

func randomMatrix(random *rand.Rand, rows, columns int, present func(i, j int) bool) *mat.Dense {
	a := mat.NewDense(rows, columns, nil)
	a.Apply(func(i, j int, _ float64) float64 {
		if !present(i, j) {
			return 0
		}
		return random.NormFloat64()
	}, a)
	return a
}

func compress(a *mat.Dense) (*Pattern, []float64) {
	raw := a.RawMatrix()
	p := OfDense(raw.Rows, raw.Cols, raw.Data)
	values := make([]float64, len(p.Indices))
	p.Gather(values, raw.Data)
	return p, values
}

func same(a, b *Pattern) bool {
	return a.Columns == b.Columns && slices.Equal(a.Starts, b.Starts) && slices.Equal(a.Indices, b.Indices)
}

// prober probes a dense matrix with random steps, and counts.
func prober(random *rand.Rand, a mat.Matrix, count *int) (steps []float64, probe Probe) {
	_, n := a.Dims()
	for range n {
		steps = append(steps, 1+random.Float64())
	}
	return steps, func(dst []float64, columns []int32) error {
		*count++
		clear(dst)
		for _, j := range columns {
			for i := range dst {
				dst[i] += a.At(i, int(j)) * steps[j]
			}
		}
		return nil
	}
}

func TestCoordinatesInAnyOrderAdd(t *testing.T) {
	p, places := FromCoordinates(3, 4, []int{2, 0, 2, 0, 2}, []int{3, 1, 0, 1, 3})
	if want := (&Pattern{4, []int{0, 1, 1, 3}, []int32{1, 0, 3}}); !same(p, want) || !slices.Equal(places, []int{2, 0, 1, 0, 2}) {
		t.Errorf("pattern %v with places %v", p, places)
	}
}

func TestProductsMatchDenseOnes(t *testing.T) {
	const n = 12
	random := rand.New(rand.NewPCG(1, 1))
	a := randomMatrix(random, n, n, func(i, j int) bool { return j <= i && random.IntN(3) == 0 })
	x := randomMatrix(random, n, 1, func(int, int) bool { return true })
	p, values := compress(a)
	symmetric := mat.NewSymDense(n, mat.DenseCopyOf(a.T()).RawMatrix().Data)
	for name, c := range map[string]struct {
		multiply func(dst, values, x []float64)
		matrix   mat.Matrix
	}{"Mul": {p.Mul, a}, "AddMulT": {p.AddMulT, a.T()}, "MulSymmetric": {p.MulSymmetric, symmetric}} {
		var want mat.Dense
		want.Mul(c.matrix, x)
		got := make([]float64, n)
		if c.multiply(got, values, x.RawMatrix().Data); !floats.EqualApprox(got, want.RawMatrix().Data, 1e-13) {
			t.Errorf("%s gives %v, want %v", name, got, want.RawMatrix().Data)
		}
	}
	if !p.Gather(values, a.RawMatrix().Data) {
		t.Error("Gather finds a stray entry in the pattern's own matrix")
	}
	if a.Set(0, 1, 1); p.Gather(values, a.RawMatrix().Data) {
		t.Error("Gather misses a stray entry")
	}
}

func TestJacobianFromProducts(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	for trial := range 40 {
		m, n, density := 1+random.IntN(150), 1+random.IntN(60), random.Float64()*random.Float64()
		a := randomMatrix(random, m, n, func(int, int) bool { return random.Float64() < density })
		want, values := compress(a)
		steps, probe := prober(random, a.T(), new(int))
		transposed, err := Discover(n, m, m, probe)
		if err != nil {
			t.Fatal(err)
		}
		got := make([]float64, len(values))
		if p, _ := transposed.Transpose(); !same(p, want) {
			t.Fatalf("trial %d: the pattern is wrong", trial)
		}
		if err := ColourRows(want).Recover(got, steps, probe); err != nil || !floats.EqualApprox(got, values, 1e-13) {
			t.Fatalf("trial %d: the values are wrong; error %v", trial, err)
		}
	}
}

func TestHessianFromFewProbes(t *testing.T) {
	const n = 400
	scatter := rand.New(rand.NewPCG(3, 3))
	for name, c := range map[string]struct {
		present           func(i, j int) bool
		toFind, toRecover int
	}{
		"zero":      {func(int, int) bool { return false }, 4, 0},
		"diagonal":  {func(i, j int) bool { return i == j }, 20, 1},
		"band":      {func(i, j int) bool { return i-j <= 2 }, 40, 5},
		"arrow":     {func(i, j int) bool { return i-j <= 1 || j < 3 }, 160, 6},
		"scattered": {func(int, int) bool { return scatter.IntN(n) < 3 }, 250, 20},
	} {
		random := rand.New(rand.NewPCG(3, 4))
		lower := randomMatrix(random, n, n, func(i, j int) bool { return j <= i && c.present(i, j) })
		want, values := compress(lower)
		var probes int
		steps, probe := prober(random, mat.NewSymDense(n, mat.DenseCopyOf(lower.T()).RawMatrix().Data), &probes)
		p, err := DiscoverSymmetric(n, 24, probe)
		if err != nil || !same(p, want) || probes > c.toFind {
			t.Fatalf("%s: the pattern is wrong or took too many probes, %d; error %v", name, probes, err)
		}
		colouring, got := ColourSymmetric(p), make([]float64, len(values))
		if err := colouring.Recover(got, steps, probe); err != nil || !floats.EqualApprox(got, values, 1e-12) || len(colouring.groups) > c.toRecover {
			t.Errorf("%s: the values are wrong or took too many probes, %d; error %v", name, len(colouring.groups), err)
		}
	}
}

func TestDenseMatrixIsGivenUpEarly(t *testing.T) {
	const n, longest = 300, 10
	random := rand.New(rand.NewPCG(4, 4))
	var probes int
	_, probe := prober(random, randomMatrix(random, n, n, func(int, int) bool { return true }), &probes)
	if _, err := DiscoverSymmetric(n, longest, probe); !errors.Is(err, ErrDense) || probes > 2*longest {
		t.Errorf("error %v after %d probes", err, probes)
	}
	failure := errors.New("failure")
	if _, err := Discover(n, n, longest, func([]float64, []int32) error { return failure }); !errors.Is(err, failure) {
		t.Errorf("a failing probe gave %v", err)
	}
}
