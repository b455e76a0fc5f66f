package oracle

import (
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// The toy is f = s·(x0² + x1) and c = s·(x0·x1, x1²). Its samples are s times 0 or 2.
var (
	toyX, toyW = []float64{2, 3}, []float64{10, 100}
	toyValues  = []float64{6, 9}
	toyRows    = []float64{3, 2, 0, 6}
	toyPull    = []float64{30, 620}
	toyGrad    = []float64{4, 1}
)

func toyPass(grad, values, x *mat.VecDense, weight float64, w *mat.VecDense, s float64) {
	a, b := x.AtVec(0), x.AtVec(1)
	if values != nil {
		values.SetVec(0, s*a*b)
		values.SetVec(1, s*b*b)
	}
	var u, v float64
	if w != nil {
		u, v = w.AtVec(0), w.AtVec(1)
	}
	if grad != nil {
		grad.SetVec(0, s*(2*weight*a+u*b))
		grad.SetVec(1, s*(weight+u*a+2*v*b))
	}
}

// toy returns the callbacks that forms names. Those of a noisy toy draw from their batch.
func toy(s float64, noisy bool, forms string) Callbacks {
	scale := func(batch Batch) (mean float64) {
		if !noisy {
			return s
		}
		for range batch.Size {
			mean += s * float64(2*batch.Rand.IntN(2)) / float64(batch.Size)
		}
		return mean
	}
	c := Callbacks{
		Variables: 2, Equalities: 1, Inequalities: 1,
		Gradient:    func(dst, x *mat.VecDense, b Batch) error { toyPass(dst, nil, x, 1, nil, scale(b)); return nil },
		Constraints: func(dst, x *mat.VecDense) error { toyPass(nil, dst, x, 0, nil, s); return nil },
		Jacobian:    func(*mat.Dense, *mat.VecDense) error { return errors.New("no dense Jacobian") },
	}
	jacobian := func(dst *mat.Dense, x *mat.VecDense) error {
		dst.Set(0, 0, s*x.AtVec(1))
		dst.Set(0, 1, s*x.AtVec(0))
		dst.Set(1, 1, 2*s*x.AtVec(1))
		return nil
	}
	for form := range strings.FieldsSeq(forms) {
		switch form {
		case "dense":
			c.Jacobian = jacobian
		case "linearize":
			c.Linearize = func(values *mat.VecDense, rows *mat.Dense, x *mat.VecDense) error {
				toyPass(nil, values, x, 0, nil, s)
				return jacobian(rows, x)
			}
		case "product":
			c.JacobianProduct = func(dst, x, w *mat.VecDense) error { toyPass(dst, nil, x, 0, w, s); return nil }
		case "sparse": // out of order, and with an entry in two halves
			c.JacobianPattern = NewPattern([]int{1, 0, 1, 0}, []int{1, 1, 1, 0})
			c.JacobianValues = func(dst []float64, x *mat.VecDense) error {
				dst[0], dst[1], dst[2], dst[3] = s*x.AtVec(1), s*x.AtVec(0), s*x.AtVec(1), s*x.AtVec(1)
				return nil
			}
			c.HessianPattern = NewPattern([]int{0, 1, 1}, []int{0, 0, 1})
			c.HessianValues = func(dst []float64, _ *mat.VecDense, weight float64, w *mat.VecDense) error {
				dst[0], dst[1], dst[2] = 2*s*weight, s*w.AtVec(0), 2*s*w.AtVec(1)
				return nil
			}
		case "sampled":
			c.SampleConstraints = func(dst, x *mat.VecDense, b Batch) error { toyPass(nil, dst, x, 0, nil, scale(b)); return nil }
			c.SampleProduct = func(dst, x, w *mat.VecDense, b Batch) error { toyPass(dst, nil, x, 0, w, scale(b)); return nil }
		case "fused":
			c.SampleLagrangian = func(grad, values, x *mat.VecDense, weight float64, w *mat.VecDense, b Batch) error {
				toyPass(grad, values, x, weight, w, scale(b))
				return nil
			}
		case "unfused":
			c.SampleLagrangian = func(_, _, _ *mat.VecDense, _ float64, _ *mat.VecDense, _ Batch) error { return errors.ErrUnsupported }
		case "no-product":
			c.JacobianProduct = func(_, _, _ *mat.VecDense) error { return errors.ErrUnsupported }
		case "no-data":
			c.Constraints = func(_, _ *mat.VecDense) error { return errors.ErrUnsupported }
		case "workers":
			c.Workers = 2
		default:
			panic(form)
		}
	}
	return c
}

func expect(t *testing.T, what string, err error, got []float64, want ...float64) {
	t.Helper()
	if err != nil || !floats.EqualApprox(got, want, 1e-13) {
		t.Errorf("%s: got %v and error %v, want %v", what, got, err, want)
	}
}

func expectError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want %q", err, want)
	}
}

// stale returns a vector that a callee must overwrite.
func stale(n int) []float64 { return slices.Repeat([]float64{-77}, n) }

// member is one rank of a group of goroutines. links[i][j] carries values from i to j.
type member struct {
	rank  int
	links [][]chan []float64
}

func (m member) Rank() int { return m.rank }
func (m member) Size() int { return len(m.links) }

func (m member) AllReduce(values []float64) error {
	for _, link := range m.links[m.rank] {
		link <- slices.Clone(values)
	}
	clear(values)
	for _, from := range m.links {
		floats.Add(values, <-from[m.rank])
	}
	return nil
}

// onRanks runs work on an oracle for each of the callbacks, before Join.
func onRanks(work func(rank int, o *Oracle), calls ...Callbacks) {
	links := make([][]chan []float64, len(calls))
	for i := range len(calls) * len(calls) {
		links[i/len(calls)] = append(links[i/len(calls)], make(chan []float64, 2))
	}
	var running sync.WaitGroup
	for rank, c := range calls {
		running.Go(func() { work(rank, New(c, 1, member{rank, links})) })
	}
	running.Wait()
}
