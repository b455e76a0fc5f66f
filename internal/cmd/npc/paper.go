package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/models/dataset"
	"github.com/mlalm-go/mlalm/internal/models/modelfile"
	"github.com/mlalm-go/mlalm/internal/models/preset"
	"github.com/mlalm-go/mlalm/internal/support/visible"
)

// sampledTolerance is the tolerance of -sampled, which aims at 1% of the optimum.
const sampledTolerance = 3e-3

func (f *flags) paperOptions() (opts mlalm.Options, err error) {
	if f.preset != "" {
		opts, err = preset.Options(f.preset)
	}
	if f.sampled {
		opts.SampleConstraints, opts.Tolerance = true, sampledTolerance
	}
	return opts, err
}

// paperGoal is the paper's problem (63).
type paperGoal struct {
	*command
	classes []string
	problem *mlalm.NeymanPearson
}

func (c *command) newPaperGoal(set *dataset.Set) (goal, error) {
	c.bound = cmp.Or(c.bound, 0.5*float64(len(set.Classes)-1))
	problem, err := mlalm.NewNeymanPearson(set.X, set.Labels, mlalm.NeymanPearsonOptions{Radius: c.radius, Bound: c.bound, Classes: set.Positions()})
	return &paperGoal{c, set.Classes, problem}, c.team.Agree(err)
}

func (g *paperGoal) String() string {
	return fmt.Sprintf("Minimising the loss of class %s, with each other loss at most %g and weights of norm at most %g.",
		visible.Line(g.classes[0]), g.bound, g.radius)
}

func (g *paperGoal) pose() (mlalm.Problem, mlalm.Options, *mat.VecDense) {
	opts, _ := g.paperOptions() // parse has checked them
	opts.Communicator = g.team.Group
	variables, _, _ := g.problem.Dims()
	return g.problem, opts, mat.NewVecDense(variables, nil)
}

func (g *paperGoal) measure(x *mat.VecDense) (modelfile.Scores, error) {
	reports, err := g.problem.Report(x)
	if err = g.team.Agree(err); err != nil {
		return modelfile.Scores{}, err
	}
	return g.combine(reports, g.classes, g.bound)
}

func (g *paperGoal) conclude(result *mlalm.Result, m *modelfile.Model) (err error) {
	if m.Scores, err = g.measure(result.X); err != nil {
		return err
	}
	m.Radius, m.Bound, m.Status, m.Message = g.radius, g.bound, result.Status.String(), g.advise(result, &m.Scores)
	m.Weights = slices.Collect(slices.Chunk(result.X.RawVector().Data, m.Features))
	for _, multiplier := range result.Multipliers.RawVector().Data {
		m.Multipliers = append(m.Multipliers, modelfile.Number(multiplier))
	}
	return nil
}

// advise replaces those of the solver's messages that speak of its options or
// of constraint rows, which mean nothing on the command line.
func (g *paperGoal) advise(result *mlalm.Result, s *modelfile.Scores) string {
	switch result.Status {
	case mlalm.Infeasible:
		worst := slices.MaxFunc(s.PerClass[1:], func(a, b modelfile.ClassScore) int { return cmp.Compare(a.Loss, b.Loss) })
		return fmt.Sprintf("the losses cannot be brought within %g, and class %s stays at %.4g; raise -bound or -radius",
			g.bound, visible.Line(worst.Class), worst.Loss)
	case mlalm.IterationLimit:
		if g.preset != "" {
			return "the paper's run ends here; without -preset, npc goes on to convergence"
		}
		return fmt.Sprintf("the residual is still %.2g, above the tolerance of %g",
			max(result.Stationarity, result.Violation, result.Complementarity), result.Tolerance)
	}
	return result.Message
}

// epilogue warns of a model that the paper's loose bound has left useless.
func (g *paperGoal) epilogue(m *modelfile.Model) (string, error) {
	worst := slices.MaxFunc(m.PerClass, func(a, b modelfile.ClassScore) int { return cmp.Compare(a.ErrorRate, b.ErrorRate) })
	if isLoose := g.bound >= 0.5*float64(len(g.classes)-1); !isLoose && worst.ErrorRate <= 0.5 {
		return "", nil
	}
	return fmt.Sprintf("\nThe paper's problem bounds only smooth losses, and this model gets %.0f%% of class %s wrong.\n"+
		"For a useful model, limit the true error rates: try -max-error 0.2, or -max-error CLASS=0.05.\n", 100*worst.ErrorRate, visible.Line(worst.Class)), nil
}

func (c *command) scorePaper(m *modelfile.Model, set *dataset.Set) (modelfile.Scores, error) {
	reports, err := m.Classifier().Report(set.X, set.Labels)
	if err = c.team.Agree(err); err != nil {
		return modelfile.Scores{}, err
	}
	return c.combine(reports, m.Classes, m.Bound)
}

// combine turns each rank's reports on its shard into scores on all the rows.
func (c *command) combine(reports []mlalm.ClassReport, classes []string, bound float64) (modelfile.Scores, error) {
	count := len(reports)
	sums := make([]float64, 3*count)
	rows, loss, wrong := sums[:count], sums[count:2*count], sums[2*count:]
	for k, r := range reports {
		if rows[k] = float64(r.Rows); r.Rows > 0 {
			loss[k], wrong[k] = r.Loss*rows[k], math.Round(r.ErrorRate*rows[k])
		}
	}
	if err := c.team.Sum(sums); err != nil {
		return modelfile.Scores{}, err
	}
	scores := modelfile.Scores{
		Version:   modelfile.Version,
		Objective: modelfile.Number(loss[0] / rows[0]),
		ErrorRate: modelfile.Number(floats.Sum(wrong) / floats.Sum(rows)),
	}
	for k, class := range classes {
		scores.PerClass = append(scores.PerClass, modelfile.ClassScore{
			Class: class, Rows: int(rows[k]), Loss: modelfile.Number(loss[k] / rows[k]), ErrorRate: modelfile.Number(wrong[k] / rows[k]),
		})
		if k > 0 && rows[k] > 0 {
			scores.Violation = max(scores.Violation, modelfile.Number(loss[k]/rows[k]-bound))
		}
	}
	return scores, nil
}
