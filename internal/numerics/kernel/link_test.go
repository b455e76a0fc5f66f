package kernel

import (
	"math"
	"slices"
	"testing"
)

func logistic(z float64) float64 { return 1 / (1 + math.Exp(-z)) }

var links = []struct {
	name         string
	kernel       func(slopes, z []float64) float64
	value, slope func(z float64) float64
}{
	{"Sigmoid", Sigmoid, logistic, func(z float64) float64 { return logistic(z) * logistic(-z) }},
	{"Softplus", Softplus, func(z float64) float64 { return math.Log1p(math.Exp(z)) }, logistic},
}

func TestLinks(t *testing.T) {
	atEveryShape(t, longest, func(a *arena, n int) {
		for _, link := range links {
			slopes, z := a.vector(n), a.vector(n)
			sum := link.kernel(slopes, z)
			a.near(link.name, sum, total(n, func(i int) float64 { return link.value(z[i]) }))
			a.each(link.name+"'s slope", slopes, func(i int) float64 { return link.slope(z[i]) })
			if link.kernel(z, z) != sum || !slices.Equal(z, slopes) {
				a.Fatalf("%s differs in place", link.name)
			}
		}
		z := a.vector(n)
		before := slices.Clone(z)
		Decay(z)
		a.each("Decay", z, func(i int) float64 { return math.Exp(-math.Abs(before[i])) })
	})
}

func TestLinksAreAccurateInTheTails(t *testing.T) {
	onEachSet(t, func(t *testing.T) {
		slope := make([]float64, 1)
		for _, link := range links {
			for z := -690.0; z < 690; z += 0.0937 {
				value := link.kernel(slope, []float64{z})
				if !(math.Abs(value/link.value(z)-1) < 2e-15 && math.Abs(slope[0]/link.slope(z)-1) < 2e-15) {
					t.Fatalf("%s(%v) is %v with slope %v, want %v and %v", link.name, z, value, slope[0], link.value(z), link.slope(z))
				}
			}
		}
	})
}

func TestLinksAtTheEnds(t *testing.T) {
	onEachSet(t, func(t *testing.T) {
		a, slope := &arena{T: t}, make([]float64, 1)
		for _, link := range links {
			for _, z := range []float64{math.Inf(-1), -1e300, -800, 800, 1e300} {
				want := link.value(z)
				if math.IsInf(want, 1) {
					want = z
				}
				a.near(link.name, link.kernel(slope, []float64{z}), want)
				a.near(link.name+"'s slope", slope[0], link.slope(z))
			}
			if value := link.kernel(slope, []float64{math.NaN()}); !math.IsNaN(value) || !math.IsNaN(slope[0]) {
				t.Errorf("%s(NaN) is %v with slope %v", link.name, value, slope[0])
			}
			zeros := make([]float64, 2500) // the greatest factors in Softplus's product
			a.near(link.name+" of zeros", link.kernel(zeros, zeros), 2500*link.value(0))
		}
	})
}
