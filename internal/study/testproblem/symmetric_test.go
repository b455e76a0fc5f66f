package testproblem

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

func testEntry(k, i, j int) float64 { return math.Sin(float64(k + 3*max(i, j) + 7*i*j)) }

// instructionSets returns the one in use, and those below it.
func instructionSets() []string {
	sets := []string{"Go", "AVX2", "AVX-512"}
	return sets[:1+slices.Index(sets, kernel.InstructionSet())]
}

func TestSymmetric(t *testing.T) {
	for _, n := range []int{1, 2, 4, 5, 6, 10, 11, 22, 133} { // the last has its scratch space on the heap
		count := 1 + 3*n%20
		x, wantProducts, wantForms := make([]float64, n), make([]float64, count*n), make([]float64, count)
		for j := range x {
			x[j] = math.Cos(float64(j * n))
		}
		for e := range wantProducts {
			for j, v := range x {
				wantProducts[e] += testEntry(e/n, e%n, j) * v
			}
			wantForms[e/n] += wantProducts[e] * x[e%n]
		}
		s := newSymmetric(count, n, testEntry)
		for _, s.instructions = range instructionSets() {
			products, forms := make([]float64, count*n), make([]float64, count)
			if s.mulVec(products, forms, x); !floats.EqualApprox(products, wantProducts, 1e-12) || !floats.EqualApprox(forms, wantForms, 1e-12) {
				t.Errorf("%s is wrong for %d matrices of size %d", s.instructions, count, n)
			}
		}
	}
}

func BenchmarkSymmetric(b *testing.B) {
	s, x, dst := newSymmetric(50, 50, testEntry), make([]float64, 50), make([]float64, 50*50)
	for _, s.instructions = range instructionSets() {
		b.Run(s.instructions, func(b *testing.B) {
			for b.Loop() {
				s.mulVec(dst, nil, x)
			}
		})
	}
}
