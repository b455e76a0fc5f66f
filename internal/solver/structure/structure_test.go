package structure

import (
	"errors"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/pattern"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

const n, m = 200, 198

// chain lists the Jacobian of c_i = x_i·x_{i+1} + max(0, x_{i+2} - 5)²/2.
func chain(x *mat.VecDense, visit func(i, j int, entry float64)) {
	for i := range m {
		visit(i, i, x.AtVec(i+1))
		visit(i, i+1, x.AtVec(i)/2) // in two halves
		visit(i, i+1, x.AtVec(i)/2)
		visit(i, i+2, max(0, x.AtVec(i+2)-5))
	}
}

func chainProduct(dst, x, w *mat.VecDense) error {
	chain(x, func(i, j int, entry float64) { dst.SetVec(j, dst.AtVec(j)+w.AtVec(i)*entry) })
	return nil
}

func chainJacobian(dst *mat.Dense, x *mat.VecDense) error {
	chain(x, func(i, j int, entry float64) { dst.Set(i, j, dst.At(i, j)+entry) })
	return nil
}

// posed returns the chain with one way to get its Jacobian.
func posed(way string) *oracle.Oracle {
	calls := oracle.Callbacks{Variables: n, Equalities: m, Constraints: func(_, _ *mat.VecDense) error { return nil }}
	switch way {
	case "rows":
		calls.Jacobian = chainJacobian
	case "products":
		calls.JacobianProduct = chainProduct
	case "samples":
		calls.SampleProduct = func(dst, x, w *mat.VecDense, _ oracle.Batch) error { return chainProduct(dst, x, w) }
	case "entries":
		p := &oracle.Pattern{}
		chain(mat.NewVecDense(n, nil), func(i, j int, _ float64) { p.Rows, p.Columns = append(p.Rows, i), append(p.Columns, j) })
		calls.JacobianPattern, calls.JacobianValues = p, func(dst []float64, x *mat.VecDense) error {
			dst = dst[:0]
			chain(x, func(_, _ int, entry float64) { dst = append(dst, entry) })
			return nil
		}
	}
	return oracle.New(calls, 0, nil)
}

func never() error { return nil }

func evaluate(j *Jacobian, x []float64) ([]float64, error) {
	entries := make([]float64, len(j.Indices))
	return entries, errors.Join(j.Values(make([]float64, m), x), j.Fill(entries, x))
}

func checkJacobian(t *testing.T, j *Jacobian, x []float64) {
	t.Helper()
	dense, want := mat.NewDense(m, n, nil), make([]float64, len(j.Indices))
	entries, err := evaluate(j, x)
	if err = errors.Join(err, chainJacobian(dense, mat.NewVecDense(n, x))); err != nil {
		t.Fatal(err)
	}
	if !j.Gather(want, dense.RawMatrix().Data) || !floats.EqualApprox(entries, want, 1e-14) {
		t.Error("the entries are wrong")
	}
}

func TestJacobianFromEverySource(t *testing.T) {
	for _, way := range []string{"entries", "rows", "products", "samples"} {
		t.Run(way, func(t *testing.T) {
			o, x := posed(way), Generic(n)
			j := NewJacobian(o, way == "samples", never)
			if err := j.Explore(x); err != nil {
				t.Fatal(err)
			}
			if checkJacobian(t, j, x); o.Jacobians > 40 {
				t.Errorf("it took %d calls", o.Jacobians)
			}

			x[100] = 7
			if _, err := evaluate(j, x); errors.Is(err, ErrOutgrown) == (way == "entries") {
				t.Errorf("with a new entry: error %v", err)
			}
			checkJacobian(t, j, x)

			restored := NewJacobian(posed(way), way == "samples", never)
			if err := archive.Restore(archive.Save(j.Archive), restored.Archive); err != nil {
				t.Fatal(err)
			}
			checkJacobian(t, restored, x)

			elsewhere, w, got, want := slices.Repeat([]float64{6}, n), Generic(m), make([]float64, n), mat.NewVecDense(n, nil)
			err := errors.Join(j.Pull(got, elsewhere, w), chainProduct(want, mat.NewVecDense(n, elsewhere), mat.NewVecDense(m, w)))
			if err != nil || !floats.EqualApprox(got, want.RawVector().Data, 1e-14) {
				t.Errorf("Jᵀw at another point is wrong; error %v", err)
			}
		})
	}
}

func TestExploringIsInterrupted(t *testing.T) {
	o, late := posed("products"), errors.New("late")
	if err := NewJacobian(o, false, func() error { return late }).Explore(Generic(n)); !errors.Is(err, late) || o.Jacobians > 1 {
		t.Errorf("error %v after %d products", err, o.Jacobians)
	}
}

func TestDamagedPatternIsRefused(t *testing.T) {
	j := NewJacobian(posed("rows"), false, never)
	if err := j.Explore(Generic(n)); err != nil {
		t.Fatal(err)
	}
	for _, key := range []string{"jacobian/columns", "jacobian/lengths"} {
		fields := archive.Save(j.Archive)
		fields[key][3] = n + 1
		if err := archive.Restore(fields, NewJacobian(posed("rows"), false, never).Archive); err == nil {
			t.Errorf("%s out of range was accepted", key)
		}
	}
}

// site is that of Σ x_j²x_{j+1}/2, with every third variable on a bound and one fixed.
func site(t *testing.T) *Site {
	s := &Site{X: Generic(n), Lower: make([]float64, n), Upper: slices.Repeat([]float64{math.Inf(1)}, n), Unit: func(int) float64 { return 1 }}
	for j := 0; j < n; j += 3 {
		s.Upper[j] = s.X[j]
	}
	s.Lower[0] = s.X[0]
	s.Gradient = func(dst, x []float64) error {
		clear(dst)
		for j := range n - 1 {
			dst[j] += x[j] * x[j+1]
			dst[j+1] += x[j] * x[j] / 2
			if x[j] < s.Lower[j] || x[j] > s.Upper[j] {
				t.Fatalf("x[%d] is outside its bounds", j)
			}
		}
		return nil
	}
	return s
}

func TestHessianFromGradients(t *testing.T) {
	s, found := site(t), NewHessian(posed("rows"))
	h := NewHessian(posed("rows"))
	if err := errors.Join(found.Explore(s), archive.Restore(archive.Save(found.Archive), h.Archive)); err != nil {
		t.Fatal(err)
	}
	entries := make([]float64, len(h.Indices))
	if err := h.Fill(entries, s); err != nil || len(entries) != 2*n-3 {
		t.Fatalf("%d entries; error %v", len(entries), err)
	}
	for j := 1; j < n-1; j++ {
		diagonal, _ := h.Find(j, j)
		below, _ := h.Find(j+1, j)
		if math.Abs(entries[diagonal]-s.X[j+1]) > 1e-5 || math.Abs(entries[below]-s.X[j]) > 1e-5 {
			t.Fatalf("column %d is %v, %v; want %v, %v", j, entries[diagonal], entries[below], s.X[j+1], s.X[j])
		}
	}

	s.Gradient = func(dst, x []float64) error { floats.ScaleTo(dst, floats.Sum(x), x); return nil }
	if err := h.Explore(s); !errors.Is(err, pattern.ErrDense) {
		t.Errorf("a dense Hessian gave %v", err)
	}
}

func TestGivenHessianAddsRepeatsAndDropsNaN(t *testing.T) {
	h := NewHessian(oracle.New(oracle.Callbacks{
		Variables: 2, Equalities: 1, HessianPattern: &oracle.Pattern{Rows: []int{1, 0, 1}, Columns: []int{0, 0, 0}},
		HessianValues: func(dst []float64, _ *mat.VecDense, weight float64, w *mat.VecDense) error {
			dst[0], dst[1], dst[2] = weight, math.NaN(), w.AtVec(0)
			return nil
		},
	}, 0, nil))
	entries := make([]float64, 2)
	if err := h.Fill(entries, &Site{X: []float64{0, 0}, Weight: 2, Weights: []float64{3}}); err != nil || !slices.Equal(entries, []float64{0, 5}) {
		t.Errorf("entries %v; error %v", entries, err)
	}
}
