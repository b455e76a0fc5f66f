package ad_test

import (
	"context"
	"fmt"
	"log"
	"math/rand/v2"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/ad"
)

func ExampleGradient() {
	f := func(x []ad.Value) ad.Value { return x[0].Mul(ad.Sin(x[1])).Add(ad.Norm(x)) }
	grad := make([]float64, 2)
	value, err := ad.Gradient(grad, []float64{3, 0}, f)
	fmt.Println(value, grad, err)

	_, err = ad.Gradient(grad, []float64{-2, 0}, func(x []ad.Value) ad.Value { return ad.Log(x[0]).Add(x[1]) })
	fmt.Println(err)
	// Output:
	// 3 [1 3] <nil>
	// ad: the value is not finite: Log(-2) is NaN
}

// The box of largest volume with a surface of at most 24 is a cube.
func ExampleSolve() {
	result, err := ad.Solve(context.Background(), ad.Model{
		Start: []float64{1, 2, 3},
		Set:   mlalm.Box([]float64{0.1}, nil),
		Exact: func(p *ad.Pass, x []ad.Value) {
			length, width, height := x[0], x[1], x[2]
			p.Minimize(length.Mul(width).Mul(height).Neg())
			p.AtMost(ad.Inner(x, []ad.Value{width, height, length}).Times(2), 24)
		},
	}, mlalm.Options{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%v at %.3f\n", result.Status, result.X.RawVector().Data)
	// Output: Converged at [2.000 2.000 2.000]
}

// A logistic regression whose predicted rate must average one half.
func ExampleModel_data() {
	features := [][]float64{{1, -2}, {1, -1}, {1, 0}, {1, 1}, {1, 2}}
	labels := []float64{-1, 1, -1, 1, 1}
	result, err := ad.Solve(context.Background(), ad.Model{
		Start: make([]float64, 2),
		Terms: len(labels),
		Term: func(p *ad.Pass, w []ad.Value, i int) {
			score := ad.Dot(features[i], w)
			p.Minimize(ad.Softplus(score.Times(-labels[i])))
			p.Equal(ad.Sigmoid(score), 0.5)
		},
	}, mlalm.Options{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%v with the slope %.2f\n", result.Status, result.X.AtVec(1))
	// Output: Converged with the slope 1.01
}

// Two assets have no mean return, and the deviations 1% and 2%. The least CVaR
// is where the variance is least.
func ExamplePass_CVaR() {
	result, err := ad.Solve(context.Background(), ad.Model{
		Start: []float64{0.5, 0.5},
		Set:   mlalm.Simplex(1),
		Sample: func(p *ad.Pass, x []ad.Value, rng *rand.Rand) {
			returns := []float64{0.01 * rng.NormFloat64(), 0.02 * rng.NormFloat64()}
			p.Minimize(p.CVaR(ad.Dot(returns, x).Neg(), 0.05))
		},
	}, mlalm.Options{MaxSamples: 500_000})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.1f\n", result.X.RawVector().Data)
	// Output: [0.8 0.2]
}

// The least stock that covers a demand of mean 100 and deviation 18 on 95% of
// days is 100 + 1.645·18.
func ExamplePass_Chance() {
	result, err := ad.Solve(context.Background(), ad.Model{
		Start: []float64{50},
		Exact: func(p *ad.Pass, stock []ad.Value) { p.Minimize(stock[0]) },
		Sample: func(p *ad.Pass, stock []ad.Value, rng *rand.Rand) {
			demand := ad.Const(100 + 18*rng.NormFloat64())
			p.Chance(demand.Sub(stock[0]), 0, 0.05)
		},
	}, mlalm.Options{MaxSamples: 500_000})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.2g\n", result.X.AtVec(0))
	// Output: 1.3e+02
}

// An offer is made with the chance x. It earns 3 and costs 1 on average, and the
// budget is 0.4. No derivative leads from x to either amount, but for the score.
func ExamplePass_Score() {
	result, err := ad.Solve(context.Background(), ad.Model{
		Start: []float64{0.1},
		Set:   mlalm.Box([]float64{0.01}, []float64{0.99}),
		Sample: func(p *ad.Pass, x []ad.Value, rng *rand.Rand) {
			var gain, cost float64
			if rng.Float64() < x[0].Float() {
				p.Score(ad.Log(x[0]))
				gain, cost = 3+rng.NormFloat64(), 2*rng.Float64()
			} else {
				p.Score(ad.Log(ad.Const(1).Sub(x[0])))
			}
			p.Minimize(ad.Const(-gain))
			p.AtMost(ad.Const(cost), 0.4)
		},
	}, mlalm.Options{MaxSamples: 500_000})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.1f\n", result.X.AtVec(0))
	// Output: 0.4
}
