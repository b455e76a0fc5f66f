package experiment

import (
	"context"
	"fmt"
	"math"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/study/testproblem"
	"github.com/mlalm-go/mlalm/internal/support/chart"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
)

// noisySum is a small problem of appendix C's kind. Its noise keeps sample
// gradients from vanishing at the solution, and gives it multipliers that are not zero.
var noisySum = testproblem.QuadraticConfig{Variables: 10, Equalities: 2, Inequalities: 5, Terms: 20, Noise: 1, ConstraintScale: 0.5}

// rateConstants meet the ranges that Theorem 4 and Corollary 1 assume.
var rateConstants = mlalm.Theory{Lipschitz: 10, StepSize: 0.25, Forgetting: 1, Penalty: 1, DualStepSize: 1}

// theorem is a schedule with a proven rate: each residual is O(T^slope).
type theorem struct {
	name    string
	slope   float64
	prepare func(p *testproblem.Quadratic, iterations int, seed uint64) (mlalm.Options, *mat.VecDense, error)
}

var theorems = []theorem{
	{"Theorem 4", -1.0 / 4, func(_ *testproblem.Quadratic, iterations int, seed uint64) (mlalm.Options, *mat.VecDense, error) {
		schedule, err := rateConstants.FixedHorizon(iterations)
		return scheduled(schedule, iterations, seed), mat.NewVecDense(noisySum.Variables, nil), err
	}},
	{"Corollary 1", -1.0 / 3, func(p *testproblem.Quadratic, iterations int, seed uint64) (mlalm.Options, *mat.VecDense, error) {
		schedule, batches, err := rateConstants.NearlyFeasible(iterations)
		options := scheduled(schedule, iterations, seed)
		options.BatchSchedule = batches
		return options, p.Solution(), err // feasible, but not optimal
	}},
}

var residualNames = [...]string{"stationarity", "violation", "complementarity"}

// expectation holds the three residuals of Definition 2 at a uniformly drawn
// iterate: the root mean squares of the first two, and the mean of the third.
type expectation [len(residualNames)]float64

// rates measures how the residuals fall with the horizon T.
func (c *Config) rates() (*Report, error) {
	var horizons []float64
	for half := 4; half <= c.size(12, 9); half++ {
		horizons = append(horizons, math.Round(math.Pow(10, float64(half)/2)))
	}
	runs, p := c.size(5, 2), testproblem.NewQuadratic(noisySum)
	r := &Report{
		Figure: chart.Figure{Title: fmt.Sprintf("KKT residuals of a uniformly drawn iterate against the horizon, %d runs", runs)},
		Table:  Table{{"Schedule", "Proven slope"}},
	}
	for _, name := range residualNames {
		r.Figure.Panels = append(r.Figure.Panels, chart.Panel{XLabel: "T", YLabel: name, LogX: true, LogY: true})
		r.Table[0] = append(r.Table[0], "Slope of "+name)
	}
	for _, theorem := range theorems {
		results, err := table(c, theorem.name, runs, len(horizons), func(run, i int) (expectation, error) {
			return theorem.expect(p, int(horizons[i]), uint64(run))
		})
		if err != nil {
			return nil, err
		}
		row := []string{theorem.name, fmt.Sprintf("%.2f", theorem.slope)}
		for k := range residualNames {
			measured := spread(theorem.name, horizons, results, func(run []expectation, i int) float64 { return run[i][k] })
			measured.Markers = true
			proven := chart.Curve{Label: fmt.Sprintf("%s's slope, %.2f", theorem.name, theorem.slope), X: horizons, Dashed: true}
			for _, horizon := range horizons {
				proven.Y = append(proven.Y, last(measured.Y)*math.Pow(horizon/last(horizons), theorem.slope))
			}
			r.Figure.Panels[k].Curves = append(r.Figure.Panels[k].Curves, measured, proven)
			// Each of the last two decades has three horizons.
			x, y := horizons[len(horizons)-5:], measured.Y[len(horizons)-5:]
			row = append(row, fmt.Sprintf("%.2f, then %.2f", logSlope(x[:3], y[:3]), logSlope(x[2:], y[2:])))
		}
		r.Table = append(r.Table, row)
	}
	return r, nil
}

// expect averages the residuals over one run. It measures one iterate in the
// middle of each block; blocks start short, as the first iterates weigh most.
func (t theorem) expect(p *testproblem.Quadratic, iterations int, seed uint64) (expectation, error) {
	var sum expectation
	options, start, err := t.prepare(p, iterations, seed)
	if err != nil {
		return sum, err
	}
	solver, err := mlalm.NewSolver(p, options)
	if err != nil {
		return sum, err
	}
	run, err := solver.Start(start)
	if err != nil {
		return sum, err
	}
	for begin, steps := 0, 0; begin < iterations; {
		length := min(1+begin/50, iterations-begin)
		for ; steps <= begin+length/2; steps++ {
			run.Step(context.Background())
		}
		result, err := run.Result()
		if err != nil {
			return sum, err
		}
		r, err := p.KKT(result.X, result.Multipliers)
		if err != nil {
			return sum, err
		}
		share := float64(length) / float64(iterations)
		sum[0] += share * r.Stationarity * r.Stationarity
		sum[1] += share * r.Violation * r.Violation
		sum[2] += share * r.Complementarity
		begin += length
	}
	return expectation{math.Sqrt(sum[0]), math.Sqrt(sum[1]), sum[2]}, nil
}

// logSlope fits y = a·x^slope by least squares on the logarithms.
func logSlope(x, y []float64) float64 {
	logX, logY := make([]float64, len(x)), make([]float64, len(x))
	for i := range x {
		logX[i], logY[i] = math.Log(x[i]), math.Log(y[i])
	}
	_, slope := stat.LinearRegression(logX, logY, nil, false)
	return slope
}
