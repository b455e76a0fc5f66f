package experiment

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/study/polyhedron"
	"github.com/mlalm-go/mlalm/internal/study/testproblem"
	"github.com/mlalm-go/mlalm/internal/support/chart"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// longestDirection is the bound Z of Assumption 5, for δ = 1.
const longestDirection = 1000

// qualified is one run on the problem of appendix C.
type qualified struct {
	history  []quality
	holds    []bool  // Assumption 5, at each iterate
	from     int     // it holds from this index on
	residual float64 // the largest KKT residual at t₀
}

// firstLasting returns t₀, counting the start as iterate 1, or infinity if the assumption fails at the end.
func (q qualified) firstLasting() float64 {
	if q.from == len(q.holds) {
		return math.Inf(1)
	}
	return float64(q.from + 1)
}

// qualification is Figures 6 and 7: how often Assumption 5 holds. Each size is
// the number of equalities, and also of inequalities.
func (c *Config) qualification(figure int, sizes ...int) (*Report, error) {
	iterations, runs := c.size(5000, 500), c.size(3, 2)
	results, err := table(c, "Assumption 5", len(sizes), runs, func(i, run int) (qualified, error) {
		return qualify(sizes[i], iterations, uint64(run))
	})
	if err != nil {
		return nil, err
	}

	r := &Report{
		Figure: chart.Figure{Title: fmt.Sprintf("Figure %d: Assumption 5 along the run, n = 50, %d runs", figure, runs), Panels: []chart.Panel{
			{XLabel: "iteration", YLabel: objectives.label, LogY: true},
			{XLabel: "iteration", YLabel: violations.label, LogY: true},
			{XLabel: "iteration", YLabel: "iterates so far where it holds (%)"},
		}},
		Table: Table{{"M₁ + M₂", "Holds at", "In the worst run", "t₀", "KKT residual at t₀", "Last objective", "Last violation"}},
	}
	x := evenly(iterations, 100)
	for i, size := range sizes {
		label := fmt.Sprintf("M1 = M2 = %d", size)
		curves := []chart.Curve{
			spread(label, x, results[i], func(q qualified, k int) float64 { return q.history[int(x[k])].objective }),
			spread(label, x, results[i], func(q qualified, k int) float64 { return q.history[int(x[k])].violation }),
			spread(label, x, results[i], func(q qualified, k int) float64 { return percentage(q.holds[:int(x[k])+1]) }),
		}
		for k, curve := range curves {
			r.Figure.Panels[k].Curves = append(r.Figure.Panels[k].Curves, curve)
		}
		shares := sorted(results[i], func(q qualified) float64 { return percentage(q.holds) })
		r.Table = append(r.Table, []string{
			fmt.Sprintf("%d + %d", size, size), fmt.Sprintf("%.2f%%", quantile(shares, 0.5)), fmt.Sprintf("%.2f%%", shares[0]),
			count(median(results[i], qualified.firstLasting)),
			scientific(median(results[i], func(q qualified) float64 { return q.residual })),
			scientific(last(curves[0].Y)), scientific(last(curves[1].Y)),
		})
	}
	return r, nil
}

func qualify(size, iterations int, seed uint64) (qualified, error) {
	p := testproblem.NewQuadratic(testproblem.QuadraticConfig{Equalities: size, Inequalities: size, Seed: seed})
	in := quadraticInstance(p)
	// The paper gives no settings here, and those of section 6.1 are too stiff for equalities.
	schedule := constant(mlalm.Parameters{StepSize: 0.005, Forgetting: 0.5, Penalty: 0.1, DualStepSize: 0.05})

	var q qualified
	check := func(at mlalm.Progress) error {
		holds, err := assumption5(p, p.Box, at.X)
		if q.holds = append(q.holds, holds); !holds {
			q.from = len(q.holds)
		}
		return err
	}
	failure := check(mlalm.Progress{X: in.start})
	history, err := in.history(scheduled(schedule, iterations, seed), check)
	if err := errors.Join(failure, err); err != nil {
		return q, err
	}
	if q.history = history; len(q.holds) != len(history) {
		return q, fmt.Errorf("the run with %d equalities ended after %d iterations", size, len(q.holds)-1)
	}

	// The same seed repeats the run, to find the multipliers at t₀.
	result, err := solve(p, in.start, scheduled(schedule, min(max(q.from, 1), iterations), seed))
	if err != nil {
		return q, err
	}
	residuals, err := p.KKT(result.X, result.Multipliers)
	q.residual = residuals.Max()
	return q, err
}

// assumption5 reports whether system (78) has a solution z, with δ = 1, that
// does not point out of the box.
func assumption5(p mlalm.Problem, box testproblem.Box, x *mat.VecDense) (bool, error) {
	n, equalities, inequalities := p.Dims()
	values, jacobian := mat.NewVecDense(equalities+inequalities, nil), mat.NewDense(equalities+inequalities, n, nil)
	if err := errors.Join(p.Constraints(values, x), p.Jacobian(jacobian, x)); err != nil {
		return false, err
	}
	var rows [][]float64
	var bounds []float64
	// require adds sign·row·z >= bound.
	require := func(sign float64, row []float64, bound float64) {
		rows, bounds = append(rows, floats.ScaleTo(make([]float64, n), sign, row)), append(bounds, bound)
	}
	for i, value := range values.RawVector().Data {
		if sign := math.Copysign(1, value); i < equalities && value != 0 {
			require(-sign, jacobian.RawRowView(i), 1)
			require(sign, jacobian.RawRowView(i), -1)
		} else if value > 0 {
			require(-1, jacobian.RawRowView(i), 1)
		}
	}
	if len(rows) == 0 {
		return true, nil
	}
	for i, lower := range box.Lower {
		for sign, bound := range map[float64]float64{1: lower, -1: box.Upper[i]} {
			if x.AtVec(i) == bound {
				require(sign, slices.Insert(make([]float64, n-1), i, 1), 0)
			}
		}
	}
	z, err := polyhedron.Shortest(rows, bounds, longestDirection)
	return z != nil, err
}

func percentage(holds []bool) float64 {
	var count float64
	for _, held := range holds {
		if held {
			count++
		}
	}
	return 100 * count / float64(len(holds))
}
