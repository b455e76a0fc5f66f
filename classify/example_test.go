package classify_test

import (
	"context"
	"fmt"
	"log"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/classify"
)

// A small network learns to find the points inside a blurred circle, and may
// miss at most 2% of them.
func Example() {
	const rows = 2000
	random := rand.New(rand.NewPCG(1, 2))
	points, labels := mat.NewDense(rows, 2, nil), make([]int, rows)
	for i := range rows {
		x, y := random.NormFloat64(), random.NormFloat64()
		if points.SetRow(i, []float64{x, y}); math.Hypot(x, y)+0.15*random.NormFloat64() < 1 {
			labels[i] = 1
		}
	}

	model, report, err := classify.Train(context.Background(), classify.Data{X: points, Labels: labels}, classify.Options{
		Hidden: []int{16},
		Limits: []classify.Limit{{Measure: classify.ClassError, Of: 1, Max: 0.02}},
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("missed inside: %.2f\n", report.Classes[1].Error)
	fmt.Printf("right overall: %.1f\n", 1-report.Error)
	fmt.Println(model.Predict(mat.NewDense(2, 2, []float64{0.3, -0.2, 1.5, 1.5})))
	// Output:
	// missed inside: 0.02
	// right overall: 0.9
	// [1 0] <nil>
}
