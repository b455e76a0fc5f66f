package difference_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/mlalm-go/mlalm/internal/numerics/difference"
	"github.com/mlalm-go/mlalm/internal/numerics/prox"
)

// averaged surveys f, and returns the mean of many batches' estimates with its
// standard errors, and the values that one batch took.
func averaged(f difference.Sample, x []float64, project projection, batches, size int) (mean, errors []float64, probes int64) {
	n, rng, scheme := len(x), rand.New(rand.NewPCG(7, 8)), new(difference.Scheme)
	w := difference.NewWorkspace(n, project)
	w.Survey(x, scheme, 1, int64(batches*size/20*min(n, 64)), rng, func(dst, x []float64, rng *rand.Rand) { dst[0] = f(x, rng) })
	scheme.Probes.Store(0)
	estimates, grad := make([][]float64, n), make([]float64, n)
	for range batches {
		clear(grad)
		w.Sampled(grad, x, scheme, size, rng, f)
		for j, slope := range grad {
			estimates[j] = append(estimates[j], slope)
		}
	}
	for _, slopes := range estimates {
		m, deviation := stat.MeanStdDev(slopes, nil)
		mean, errors = append(mean, m), append(errors, stat.StdErr(deviation, float64(batches)))
	}
	return mean, errors, scheme.Probes.Load() / int64(batches)
}

func indicator(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

func TestSampledSlopesInAnyUnits(t *testing.T) {
	density := distuv.UnitNormal.Prob
	for name, c := range map[string]struct {
		f                   func(u float64, rng *rand.Rand) float64
		u, slope, precision float64 // the last bounds both the bias and the standard error
	}{
		"smooth under large noise":   {func(u float64, rng *rand.Rand) float64 { return math.Exp(u) + 100*rng.NormFloat64() }, 1, math.E, 1e-5},
		"smooth with a random slope": {func(u float64, rng *rand.Rand) float64 { return math.Exp(u) + u*rng.NormFloat64() }, 0, 1, 0.01},
		"a rare kink":                {func(u float64, rng *rand.Rand) float64 { return 100 * max(rng.NormFloat64()-u, 0) }, 2.326348, -1, 0.05},
		"an indicator":               {func(u float64, rng *rand.Rand) float64 { return indicator(rng.NormFloat64() < u) }, 0, density(0), 0.01},
		"a rare indicator":           {func(u float64, rng *rand.Rand) float64 { return indicator(rng.NormFloat64() < u) }, 2, density(2), 0.005},
		"an indicator far out":       {func(u float64, rng *rand.Rand) float64 { return indicator(1000+rng.NormFloat64() < u) }, 1001, density(1), 0.01},
		"an indicator at a smooth minimum": {func(u float64, rng *rand.Rand) float64 {
			return (u-1)*(u-1) + 5*indicator(rng.NormFloat64() < u)
		}, 1, 5 * density(1), 0.1},
		"a cliff nearby": {func(u float64, rng *rand.Rand) float64 { return math.Exp(u) + rng.Float64() + 1e3*indicator(u > 1.3) }, 1, math.E, 1e-5},
		"draws that depend on it": {func(u float64, rng *rand.Rand) (rounds float64) {
			for rng.Float64() < u {
				rounds++
			}
			return rounds
		}, 0.5, 4, 0.2},
		"near the domain's end": {func(u float64, rng *rand.Rand) float64 { return math.Log(u) * 2 * rng.Float64() }, 1e-3, 1e3, 10},
	} {
		for _, unit := range []float64{1e-6, 1, 1e4} {
			var project projection
			if name == "draws that depend on it" {
				project = prox.Box([]float64{0}, []float64{0.9 * unit}).Project
			}
			got, errors, _ := averaged(func(x []float64, rng *rand.Rand) float64 { return c.f(x[0]/unit, rng) }, []float64{c.u * unit}, project, 100, 1000)
			if slope, doubt := got[0]*unit, errors[0]*unit; !(math.Abs(slope-c.slope) <= c.precision+3*doubt && doubt <= c.precision) {
				t.Errorf("%s in units of %g: got %.6g ± %.2g, want %.6g", name, unit, slope, doubt, c.slope)
			}
		}
	}
}

func TestSampledInEverySet(t *testing.T) {
	const n = 8
	for name, project := range sets(n) {
		rng := rand.New(rand.NewPCG(5, 6))
		for range 5 {
			x := pointIn(project, rng, n)
			got, _, _ := averaged(func(x []float64, rng *rand.Rand) float64 {
				requireInside(t, project, x)
				value, _ := waves(x)
				return value + rng.NormFloat64()
			}, x, project, 2, 4)
			_, want := waves(x)
			if off := slopeError(got, want, x, project, rng); !(off <= 0.01*(1+floats.Norm(want, 2))) {
				t.Fatalf("%s at %v: off by %g: got %v, want %v", name, x, off, got, want)
			}
		}
	}
}

// With many variables a batch costs far less than a value for each, and its
// errors must still be those that its spread shows.
func TestRandomDirectionsAreUnbiased(t *testing.T) {
	const n, size = 600, 2
	rng := rand.New(rand.NewPCG(1, 2))
	slopes, x := normals(rng, n), normals(rng, n)
	floats.AddConst(3, slopes)
	project := prox.Box([]float64{0}, nil).Project
	project(x) // half of them can move to one side only
	got, errors, probes := averaged(func(x []float64, rng *rand.Rand) float64 {
		if slices.Min(x) < 0 {
			t.Fatal("a probe left the box")
		}
		return floats.Dot(slopes, x) * 2 * rng.Float64()
	}, x, project, 400, size)
	floats.Sub(got, slopes)
	floats.Div(got, errors)
	if mean, deviation := stat.MeanStdDev(got, nil); !(math.Abs(mean) < 0.3 && math.Abs(deviation-1) < 0.15) || probes > 65*size {
		t.Errorf("in standard errors, the estimates are off by %.2g ± %.2g, at %d values a batch", mean, deviation, probes)
	}
}

func TestSurveyTellsRoughFromSmooth(t *testing.T) {
	for name, c := range map[string]struct {
		f     func(u, z float64) float64
		rough bool
	}{
		"linear":      {func(u, z float64) float64 { return u * z }, false},
		"quadratic":   {func(u, z float64) float64 { return (u - z) * (u - z) }, false},
		"logistic":    {func(u, z float64) float64 { return math.Log1p(math.Exp(u * z)) }, false},
		"waves":       {func(u, z float64) float64 { return math.Sin(u + z) }, false},
		"a rare kink": {func(u, z float64) float64 { return u + 20*max(z-1-u, 0) }, true},
		"a jump":      {func(u, z float64) float64 { return u*u + indicator(z < u) }, true},
	} {
		for _, unit := range []float64{1e-4, 1} {
			scheme := new(difference.Scheme)
			difference.NewWorkspace(1, nil).Survey([]float64{0.5 * unit}, scheme, 1, 1e4, rand.New(rand.NewPCG(1, 2)), func(dst, x []float64, rng *rand.Rand) {
				dst[0] = c.f(x[0]/unit, rng.NormFloat64())
			})
			if scheme.Rough != c.rough {
				t.Errorf("%s in units of %g: Rough is %v", name, unit, scheme.Rough)
			}
		}
	}
}

func TestSamplesThatAreAlikeAreProbedOnce(t *testing.T) {
	// F = t + 20·(z·x - t)⁺, at equal weights of length 1 and the 95% quantile t.
	const n, size, quantile = 16, 100, 1.644854
	x := append(slices.Repeat([]float64{0.25}, n), quantile)
	got, errors, probes := averaged(func(x []float64, rng *rand.Rand) float64 {
		excess := -x[n]
		for _, v := range x[:n] {
			excess += v * rng.NormFloat64()
		}
		return x[n] + 20*max(excess, 0)
	}, x, nil, 200, size)
	want := append(slices.Repeat([]float64{0.25 * 20 * distuv.UnitNormal.Prob(quantile)}, n), 0)
	for j := range want {
		if !(math.Abs(got[j]-want[j]) <= 4*errors[j] && errors[j] < 0.05) {
			t.Errorf("slope %d is %.3g ± %.2g, want %.3g", j, got[j], errors[j], want[j])
		}
	}
	if probes > 4*size {
		t.Errorf("a batch of %d took %d values", size, probes)
	}
}
