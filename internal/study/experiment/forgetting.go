package experiment

import (
	"errors"
	"fmt"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/study/testproblem"
	"github.com/mlalm-go/mlalm/internal/support/chart"
)

// forgetting is Figures 1 and 2: the effect of α on (62), at one step size.
func (c *Config) forgetting(figure int, stepSize float64) (*Report, error) {
	const iterations = 2000
	alphas, runs, root := []float64{0, 0.2, 0.4, 0.6, 0.8, 1}, c.size(10, 2), fourthRoot(iterations)
	histories, err := table(c, "the effect of α", len(alphas), runs, func(i, run int) ([]quality, error) {
		in := quadraticInstance(testproblem.NewQuadratic(testproblem.QuadraticConfig{Inequalities: 50, Seed: uint64(run)}))
		parameters := mlalm.Parameters{StepSize: stepSize / root, Forgetting: alphas[i], Penalty: root, DualStepSize: root}
		return in.history(scheduled(constant(parameters), iterations, uint64(run)), nil)
	})
	if err != nil {
		return nil, err
	}

	r := &Report{
		Figure: chart.Figure{Title: fmt.Sprintf("Figure %d: the effect of α on (62), with η = %g/T^(1/4), %d runs", figure, stepSize, runs)},
		Table:  Table{{"α", "Mean objective", "Mean violation", "Last objective"}},
	}
	for _, alpha := range alphas {
		r.Table = append(r.Table, []string{fmt.Sprint(alpha)})
	}
	x := evenly(iterations, 40)
	for _, view := range []struct {
		quantity
		averaged       bool
		floor, ceiling float64
	}{{objectives, true, 0, 4}, {violations, true, 1e-4, 0.1}, {objectives, false, 1e-20, 0}} {
		panel := chart.Panel{Title: "at the current iterate", XLabel: "iteration", YLabel: view.label, LogY: true, YMin: view.floor, YMax: view.ceiling}
		if view.averaged {
			panel.Title = "mean over past iterates, as in the paper"
		}
		for i, alpha := range alphas {
			curve := spread(fmt.Sprintf("α = %g", alpha), x, histories[i], func(history []quality, k int) float64 {
				if view.averaged {
					return view.mean(history[:int(x[k])+1])
				}
				return view.of(history[int(x[k])])
			})
			panel.Curves = append(panel.Curves, curve)
			r.Table[i+1] = append(r.Table[i+1], fmt.Sprintf("%.3g", last(curve.Y)))
		}
		r.Figure.Panels = append(r.Figure.Panels, panel)
	}
	return r, nil
}

func (q quantity) mean(history []quality) float64 {
	var sum float64
	for _, point := range history {
		sum += q.of(point)
	}
	return sum / float64(len(history))
}

// history measures the start and each iterate of a run, and also shows each
// iterate to visit, if that is set.
func (in *instance) history(options mlalm.Options, visit func(mlalm.Progress) error) ([]quality, error) {
	first, failure := in.measure(in.start)
	history := []quality{first}
	options.Observer = func(p mlalm.Progress) bool {
		q, err := in.measure(p.X)
		history, failure = append(history, q), errors.Join(failure, err)
		if visit != nil {
			failure = errors.Join(failure, visit(p))
		}
		return failure != nil
	}
	result, err := solve(in.problem, in.start, options)
	if result == nil {
		return nil, err
	}
	// A run that ended early keeps its last point, unless it blew up.
	rest := history[len(history)-1]
	if err != nil {
		rest = diverged
	}
	for len(history) <= options.MaxIterations {
		history = append(history, rest)
	}
	return history, failure
}
