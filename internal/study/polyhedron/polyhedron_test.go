package polyhedron

import (
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
)

func TestSmallSystems(t *testing.T) {
	for name, c := range map[string]struct {
		rows         [][]float64
		bounds, want []float64
	}{
		"origin":        {[][]float64{{1, 1}}, []float64{-1}, []float64{0, 0}},
		"corner":        {[][]float64{{1, 0}, {0, 1}, {1, 1}}, []float64{1, 2, 1}, []float64{1, 2}},
		"repeated line": {[][]float64{{1, 1}, {-1, -1}, {1, 1}, {2, 2}}, []float64{2, -2, 2, 4}, []float64{1, 1}},
		"contradiction": {[][]float64{{1, 1}, {-1, -1}}, []float64{1, 0}, nil},
		"zero row":      {[][]float64{{0, 0}}, []float64{1}, nil},
		"too far":       {[][]float64{{1, 0}}, []float64{101}, nil},
	} {
		if z, err := Shortest(c.rows, c.bounds, 100); err != nil || !floats.EqualApprox(z, c.want, 1e-12) {
			t.Errorf("%s: got %v, %v; want %v", name, z, err, c.want)
		}
	}
}

// Each system is built from its KKT conditions, so its shortest point is known.
// One more row, against a positive combination of the others, makes it empty.
func TestPlantedSystems(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 78))
	for trial := range 300 {
		n, m := 1+random.IntN(20), 1+random.IntN(60)
		rows, bounds, want := make([][]float64, m), make([]float64, m), make([]float64, n)
		for i := range rows {
			for range n {
				rows[i] = append(rows[i], random.NormFloat64())
			}
			if i%2 == 0 {
				floats.AddScaled(want, random.Float64(), rows[i])
			}
		}
		against, bound := make([]float64, n), 0.1
		for i, row := range rows {
			bounds[i] = floats.Dot(row, want) - float64(i%2)*random.Float64()
			weight := random.Float64()
			floats.AddScaled(against, -weight, row)
			bound -= weight * bounds[i]
		}
		if z, err := Shortest(rows, bounds, 1e3); err != nil || !floats.EqualApprox(z, want, 1e-6) {
			t.Fatalf("trial %d: got %v, %v; want %v", trial, z, err, want)
		}
		if z, err := Shortest(append(rows, against), append(bounds, bound), 1e3); err != nil || z != nil {
			t.Fatalf("trial %d: an empty system gives %v, %v", trial, z, err)
		}
	}
}
