package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/classify"
	"github.com/mlalm-go/mlalm/internal/models/dataset"
	"github.com/mlalm-go/mlalm/internal/models/features"
	"github.com/mlalm-go/mlalm/internal/models/modelfile"
	"github.com/mlalm-go/mlalm/internal/support/visible"
)

// limitsGoal is least loss under limits on true rates.
type limitsGoal struct {
	*command
	trainer *classify.Trainer
	groups  []string
}

func (c *command) newLimitsGoal(set *dataset.Set) (goal, error) {
	limits, err := c.limits(set.Schema)
	if err != nil {
		return nil, err
	}
	trainer, err := classify.NewTrainer(dataOf(set),
		classify.Options{Hidden: c.hidden, Limits: limits, Confidence: c.confidence, Communicator: c.team.Group})
	return &limitsGoal{c, trainer, set.GroupNames}, err
}

func dataOf(set *dataset.Set) classify.Data {
	return classify.Data{X: set.X, Labels: set.Labels, Groups: set.Groups, ClassNames: set.Classes, GroupNames: set.GroupNames}
}

// limits returns those that the flags ask for. Of two classes, the second is the positive one.
func (f *flags) limits(schema *features.Schema) (limits []classify.Limit, err error) {
	rates := map[int]float64{}
	for _, m := range f.maxErrors {
		class := classify.Each
		if m.class != "" {
			if class = dataset.FindClass(schema, m.class); class < 0 {
				return nil, fmt.Errorf("-max-error: there is no class %q; the classes are %.200s", m.class, strings.Join(schema.Classes, ", "))
			}
		}
		if _, repeated := rates[class]; repeated {
			return nil, errors.New("-max-error gives a class two rates")
		}
		rates[class] = m.rate
	}
	for class := range schema.Classes {
		rate, limited := rates[class]
		if !limited {
			rate, limited = rates[classify.Each]
		}
		if limited {
			limits = append(limits, classify.Limit{Measure: classify.ClassError, Of: class, Max: rate})
		}
	}
	positive := classify.Each
	if len(schema.Classes) == 2 {
		positive = 1
	}
	if f.parity != nil {
		limits = append(limits, classify.Limit{Measure: classify.Parity, Of: positive, Max: *f.parity})
	}
	if f.opportunity != nil {
		limits = append(limits, classify.Limit{Measure: classify.Opportunity, Of: positive, Max: *f.opportunity})
	}
	return limits, nil
}

func (g *limitsGoal) String() string {
	text := "Minimising the loss of a linear model"
	if g.hidden != nil {
		text = fmt.Sprint("Minimising the loss of a network with hidden layers of ", g.hidden)
	}
	if g.groups != nil {
		text += fmt.Sprintf(", over the groups %.200s", visible.Line(strings.Join(g.groups, ", ")))
	}
	return text + "."
}

func (g *limitsGoal) pose() (mlalm.Problem, mlalm.Options, *mat.VecDense) {
	return g.trainer.Problem(), g.trainer.SolverOptions(), g.trainer.Start()
}

func (g *limitsGoal) measure(x *mat.VecDense) (modelfile.Scores, error) {
	return scoresOf(g.trainer.Measure(x))
}

// statusTrained is that of a model that keeps its limits. It is not Converged,
// as training spends a budget, and does not check for a stationary point.
const statusTrained = "Trained"

func (g *limitsGoal) conclude(result *mlalm.Result, m *modelfile.Model) error {
	network, report, err := g.trainer.Finish(result)
	switch {
	case network == nil:
		return err
	case result.Status == mlalm.Canceled || result.Status == mlalm.Failed || result.Status == mlalm.Diverged:
		m.Status, m.Message = result.Status.String(), result.Message
	case err != nil:
		m.Status, m.Message = mlalm.Infeasible.String(), strings.TrimPrefix(err.Error(), "classify: ")
	case len(report.Limits) == 0:
		m.Status, m.Message = statusTrained, "there is no limit to keep"
	case g.confidence > 0:
		m.Status, m.Message = statusTrained, fmt.Sprintf("the limits hold on these rows, and on unseen ones with probability %g", g.confidence)
	default:
		m.Status, m.Message = statusTrained, "the limits hold on these rows; for unseen ones, add -confidence"
	}
	m.Network, m.Confidence = (*modelfile.Network)(network), g.confidence
	m.Scores, err = scoresOf(report, nil)
	return err
}

// isSpare picks the embedded digits that a run with -confidence never sees, so that it can show its promise kept.
func (f *flags) isSpare(row int) bool {
	const every = 4
	return f.data == "" && f.confidence > 0 && row%every == 0
}

func (g *limitsGoal) epilogue(m *modelfile.Model) (string, error) {
	if !g.isSpare(0) {
		return "", nil
	}
	spare, err := dataset.Request{Model: &m.Schema, Keep: func(row int) bool { return g.isSpare(row) && g.isMine(row) }}.Load()
	if err != nil {
		return "", err
	}
	scores, err := g.scoreLimits(m, spare)
	return fmt.Sprintf("\nOn the other %d digits, which training never saw:\n\n%s", rowsOf(&scores), formatTotals(&scores)), err
}

// scoreLimits measures a network against the limits of its training, as far as the rows have groups.
func (c *command) scoreLimits(m *modelfile.Model, set *dataset.Set) (modelfile.Scores, error) {
	opts := classify.Options{Communicator: c.team.Group}
	for _, limit := range m.Limits {
		for _, measure := range []classify.Measure{classify.ClassError, classify.Parity, classify.Opportunity} {
			class := slices.Index(m.Classes, limit.Class)
			if measure.String() == limit.Measure && class >= 0 && (measure == classify.ClassError || set.GroupNames != nil) {
				opts.Limits = append(opts.Limits, classify.Limit{Measure: measure, Of: class, Max: limit.Max})
			}
		}
	}
	if len(opts.Limits) < len(m.Limits) {
		c.note("note: the protected column was not found, so the gaps are not measured")
	}
	return scoresOf((*classify.Model)(m.Network).Evaluate(dataOf(set), opts))
}

func scoresOf(r *classify.Report, err error) (modelfile.Scores, error) {
	type number = modelfile.Number
	if err != nil {
		return modelfile.Scores{}, err
	}
	s := modelfile.Scores{Version: modelfile.Version, Objective: number(r.Loss), ErrorRate: number(r.Error)}
	for _, c := range r.Classes {
		s.PerClass = append(s.PerClass, modelfile.ClassScore{Class: c.Name, Rows: c.Rows, Loss: number(c.Loss), ErrorRate: number(c.Error)})
	}
	for _, o := range r.Limits {
		s.Limits = append(s.Limits, modelfile.Limit{
			Measure: o.Measure.String(), Class: r.Classes[o.Of].Name, Max: o.Max, Value: number(o.Value), Bound: number(o.Bound), Cost: number(o.Cost), Met: o.Met,
		})
		if o.Value > o.Max {
			s.Violation = max(s.Violation, number(o.Value-o.Max))
		}
	}
	return s, nil
}
