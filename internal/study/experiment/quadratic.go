package experiment

import (
	"errors"
	"fmt"
	"math"

	"github.com/mlalm-go/mlalm/internal/study/baseline"
	"github.com/mlalm-go/mlalm/internal/study/testproblem"
	"github.com/mlalm-go/mlalm/internal/support/chart"
	"gonum.org/v1/gonum/mat"
)

const (
	// paperBudget is the number of sample gradients in the paper's comparisons.
	paperBudget = 4000
	// terms is N in (62).
	terms = 1000
	// objectiveCurvature bounds the Hessian of (62), near the mean of H_i'H_i ≈ 5I.
	objectiveCurvature = 6
	// conExSteps is the paper's number of inner iterations for ICPPC.
	conExSteps = 2
)

// quadratic is Figure 3: the comparison on (62).
func (c *Config) quadratic() (*Report, error) {
	runs, small, large := c.size(10, 2), c.size(50, 10), c.size(100, 20)
	r := &Report{Figure: chart.Figure{Title: fmt.Sprintf("Figure 3: MLALM and its rivals on (62), %d runs", runs), Columns: 2}}
	for _, size := range [][2]int{{small, small}, {small, large}, {large, small}, {large, large}} {
		n, m := size[0], size[1]
		problem := fmt.Sprintf("(62), n = %d, M = %d", n, m)
		instances, err := table(c, problem+", drawing", 1, runs+c.size(2, 1), func(_, seed int) (*instance, error) {
			return curvedInstance(testproblem.QuadraticConfig{Variables: n, Inequalities: m, Terms: terms, Seed: uint64(seed)})
		})
		if err != nil {
			return nil, err
		}
		o, err := c.compare(comparison{
			problem: problem, budget: paperBudget, contenders: quadraticContenders(m),
			instances: instances[0][:runs], tuning: instances[0][runs:],
		})
		if err != nil {
			return nil, err
		}
		r.add(o)
		r.Figure.Panels = append(r.Figure.Panels, o.panel(objectives, 1e-14, 0), o.panel(violations, 1e-10, 0))
	}
	return r, nil
}

// curvedInstance draws an instance of (62), with the curvatures of its
// constraints. It passes over the rare one where zero is not strictly feasible.
func curvedInstance(config testproblem.QuadraticConfig) (*instance, error) {
	p := testproblem.NewQuadratic(config)
	in := quadraticInstance(p)
	if p.Violation(in.start) > 0 {
		config.Seed += 1 << 32
		return curvedInstance(config)
	}
	for j := range config.Inequalities {
		var eigen mat.EigenSym
		if !eigen.Factorize(p.Hessian(j), false) {
			return nil, errors.New("the eigenvalues of a constraint's Hessian were not found")
		}
		values := eigen.RawValues()
		in.curvatures = append(in.curvatures, max(-values[0], last(values)))
		in.convexifiers = append(in.convexifiers, max(-values[0], 0))
	}
	return in, nil
}

func quadraticContenders(m int) []contender {
	var paperICPPC, icppcGrid, lcsvrgGrid, lcspgGrid []setting
	for _, modulus := range []float64{10, 20, 40, 80} { // the paper gives no μ₀, which sets the step lengths
		steps := baseline.StronglyConvexSteps(modulus, 2, 0.1*float64(m))
		paperICPPC = append(paperICPPC, icppc(fmt.Sprintf("μ₀ %g", modulus), modulus, 1, steps, false))
	}
	for _, primal := range []float64{0.01, 0.02, 0.04, 0.08} {
		for _, dual := range []float64{0.01, 0.1} {
			for _, keep := range []bool{false, true} {
				icppcGrid = append(icppcGrid, constantICPPC(objectiveCurvature, 1, primal, dual, keep))
			}
		}
	}
	for _, level := range []float64{0.5, 1e-6} {
		for _, curvature := range []float64{6, 12, 24, 48} {
			for _, batch := range []int{2, 4, 10, 30} {
				lcspgGrid = append(lcspgGrid, lcspg(curvature, level, batch))
				for _, fullGradients := range []int{1, 2, 3} {
					lcsvrgGrid = append(lcsvrgGrid, lcsvrg(curvature, level, batch, fullGradients))
				}
			}
		}
	}
	return []contender{
		automaticMode,
		{ourMethod, published, []setting{algorithm1("", constant(section61(paperBudget/2)))}},
		{"ICPPC", published, paperICPPC},
		{"ICPPC", tuned, icppcGrid},
		{"LCSVRG", published, []setting{lcsvrg(objectiveCurvature, 0.5, 30, 1)}},
		{"LCSVRG", tuned, lcsvrgGrid},
		// K iterations at batch K+1 spend the budget.
		{"LCSPG", defaults, []setting{lcspg(objectiveCurvature, 0.5, int(math.Sqrt(paperBudget)))}},
		{"LCSPG", tuned, lcspgGrid},
	}
}

func icppc(name string, convexifier float64, batch int, steps func(int) baseline.ConExStep, keep bool) setting {
	return rival(name, func(in *instance) baseline.Method {
		return baseline.ICPPC{
			Convexifier: convexifier, ConstraintConvexifiers: in.convexifiers,
			Inner: conExSteps, BatchSize: batch, Steps: steps, KeepMultipliers: keep,
		}
	})
}

// constantICPPC has constant step lengths, and the paper's extrapolation.
func constantICPPC(convexifier float64, batch int, primal, dual float64, keep bool) setting {
	multipliers := "reset"
	if keep {
		multipliers = "kept"
	}
	name := fmt.Sprintf("steps %g and %g, batch %d, y %s", primal, dual, batch, multipliers)
	return icppc(name, convexifier, batch, baseline.ConstantSteps(0.67, primal, dual), keep)
}

// lcsvrg spends the budget in as many periods as it takes full gradients.
func lcsvrg(curvature, level float64, batch, fullGradients int) setting {
	period := 1 + (paperBudget/fullGradients-terms)/(2*batch)
	s := levelled(curvature, level, batch, func(levels baseline.Levels) baseline.Method {
		return baseline.LCSVRG{Levels: levels, BatchSize: batch, Period: period}
	})
	s.name += fmt.Sprintf(", period %d", period)
	return s
}

func lcspg(curvature, level float64, batch int) setting {
	return levelled(curvature, level, batch, func(levels baseline.Levels) baseline.Method {
		return baseline.LCSPG{Levels: levels, BatchSize: batch}
	})
}

func levelled(curvature, level float64, batch int, method func(baseline.Levels) baseline.Method) setting {
	return rival(fmt.Sprintf("γ %g, first level %g, batch %d", curvature, level, batch), func(in *instance) baseline.Method {
		return method(baseline.Levels{Curvature: curvature, ConstraintCurvatures: in.curvatures, FirstLevel: level})
	})
}
