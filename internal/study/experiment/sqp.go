package experiment

import (
	"fmt"
	"math"
	"slices"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/study/baseline"
	"github.com/mlalm-go/mlalm/internal/study/testproblem"
	"github.com/mlalm-go/mlalm/internal/support/chart"
	"gonum.org/v1/gonum/mat"
)

// sqp compares MLALM with stochastic SQP, on noisy problems with equalities alone.
func (c *Config) sqp() (*Report, error) {
	runs, budget := c.size(10, 2), c.size(10_000, 2000)
	r := &Report{Figure: chart.Figure{Title: fmt.Sprintf("MLALM and stochastic SQP under noise, %d runs", runs), Columns: 3}}
	problems, err := equalityProblems()
	if err != nil {
		return nil, err
	}
	for _, p := range problems {
		o, err := c.compare(comparison{
			problem: p.name, budget: budget, contenders: sqpContenders(budget),
			instances: slices.Repeat([]*instance{p.instance}, runs), tuning: slices.Repeat([]*instance{p.instance}, c.size(3, 1)),
		})
		if err != nil {
			return nil, err
		}
		r.add(o)
		r.Figure.Panels = append(r.Figure.Panels, o.panel(losses, 1e-9, 1e3))
	}
	return r, nil
}

type namedInstance struct {
	name string
	*instance
}

// equalityProblems returns the classics in SSQP's class, and two of appendix C's without the box.
func equalityProblems() ([]namedInstance, error) {
	var problems []namedInstance
	for _, p := range testproblem.Classics() {
		if len(p.Inequalities) > 0 || p.Lower != nil {
			continue
		}
		p.Noise = 0.3
		problems = append(problems, namedInstance{p.Name + ", noise 0.3", &instance{
			problem: p, start: p.X0(), optimum: p.Optimum,
			objective: func(x *mat.VecDense) (float64, error) { return p.Value(x), nil },
		}})
	}
	for _, equalities := range []int{5, 15} {
		p := testproblem.NewQuadratic(testproblem.QuadraticConfig{Variables: 30, Equalities: equalities, Noise: 0.5})
		p.Box = testproblem.Box{}
		in := quadraticInstance(p)
		if err := in.findOptimum(); err != nil {
			return nil, err
		}
		in.problem = testproblem.Plain(p) // SSQP cannot use the full sum, so MLALM may not
		problems = append(problems, namedInstance{fmt.Sprintf("noisy (62), n = 30, %d equalities", equalities), in})
	}
	return problems, nil
}

func sqpContenders(budget int) []contender {
	var sqpGrid, scheduleGrid []setting
	for _, decay := range []float64{0, 0.5, 1} {
		for _, scale := range []float64{0.01, 0.1, 1, 10, 100} {
			for _, batch := range []int{1, 16} {
				name := fmt.Sprintf("β %g/k^%g, batch %d", scale, decay, batch)
				sqpGrid = append(sqpGrid, fixedRival(name, baseline.SSQP{StepScale: scale, StepDecay: decay, BatchSize: batch}))
			}
		}
	}
	for _, step := range []float64{0.003, 0.01, 0.03, 0.1} {
		for _, penalty := range []float64{0.1, 1, 10} {
			scheduleGrid = append(scheduleGrid, algorithm1(fmt.Sprintf("η %g/t^(1/3), β %g", step, penalty), func(t int) mlalm.Parameters {
				root := math.Cbrt(float64(t))
				return mlalm.Parameters{StepSize: step / root, Forgetting: 1 / (root * root), Penalty: penalty, DualStepSize: penalty / 10}
			}))
		}
	}
	return []contender{
		automaticMode,
		{ourMethod, published, []setting{algorithm1("", constant(section61(budget/2)))}},
		{ourMethod, tuned, scheduleGrid},
		{"SSQP", defaults, []setting{fixedRival("", baseline.SSQP{StepScale: 1, BatchSize: 1})}},
		{"SSQP", tuned, sqpGrid},
	}
}
