package experiment

import (
	"fmt"
	"math"

	"github.com/mlalm-go/mlalm/internal/support/chart"
)

// contender is one curve of a comparison: a method at its one setting, or at
// the best of a grid.
type contender struct {
	method string
	kind   kind
	grid   []setting
}

// kind says where a contender's parameters come from.
type kind string

const (
	published kind = "paper's settings"
	defaults  kind = "authors' settings"
	tuned     kind = "tuned"
	untuned   kind = "automatic"
)

const ourMethod = "MLALM"

var automaticMode = contender{ourMethod, untuned, []setting{automatic}}

func (c contender) label() string { return fmt.Sprintf("%s, %s", c.method, c.kind) }

// comparison sets contenders side by side on one problem, at one budget.
type comparison struct {
	problem    string
	budget     int // sample gradients
	contenders []contender
	// There is one run on each of instances. Grids are searched on the tuning
	// instances, with other seeds, so that no rival is picked for its luck.
	instances, tuning []*instance
}

// outcome is a finished comparison.
type outcome struct {
	comparison
	checkpoints []float64
	chosen      []setting // by contender
	traces      [][]trace // by contender, then run
}

func (c *Config) compare(comparison comparison) (*outcome, error) {
	o := &outcome{comparison: comparison, checkpoints: evenly(comparison.budget, 80)}
	for _, contender := range o.contenders {
		best, err := c.tune(o, contender)
		if err != nil {
			return nil, err
		}
		o.chosen = append(o.chosen, best)
	}
	var err error
	o.traces, err = table(c, o.problem, len(o.chosen), len(o.instances), func(i, run int) (trace, error) {
		return o.chosen[i].trace(o.instances[run], uint64(run), o.checkpoints)
	})
	return o, err
}

// tune returns the setting with the best score.
func (c *Config) tune(o *outcome, contender contender) (setting, error) {
	grid := contender.grid
	if c.Quick && contender.kind == tuned {
		grid = nil
		for i := 0; i < len(contender.grid); i += 5 {
			grid = append(grid, contender.grid[i])
		}
	}
	if len(grid) == 1 {
		return grid[0], nil
	}
	const firstSeed = 1000
	stage := fmt.Sprintf("%s, tuning %s", o.problem, contender.method)
	traces, err := table(c, stage, len(grid), len(o.tuning), func(i, run int) (trace, error) {
		return grid[i].trace(o.tuning[run], firstSeed+uint64(run), o.checkpoints)
	})
	if err != nil {
		return setting{}, err
	}
	best := 0
	for i := range grid {
		if scoreOf(traces[i]).better(scoreOf(traces[best])) {
			best = i
		}
	}
	return grid[best], nil
}

// quantity is something to plot against the samples used.
type quantity struct {
	label string
	of    func(quality) float64
}

var (
	objectives = quantity{"objective", func(q quality) float64 { return q.objective }}
	violations = quantity{"sum of violations", func(q quality) float64 { return q.violation }}
	losses     = quantity{"error", func(q quality) float64 { return q.loss }}
)

// panel plots a quantity on a logarithmic axis, clamped to [low, high].
func (o *outcome) panel(q quantity, low, high float64) chart.Panel {
	panel := chart.Panel{Title: o.problem, XLabel: "sample gradients", YLabel: q.label, LogY: true, YMin: low, YMax: high}
	for i, contender := range o.contenders {
		curve := spread(contender.label(), o.checkpoints, o.traces[i], func(t trace, k int) float64 { return q.of(t.points[k]) })
		curve.Dashed = contender.kind == published || contender.kind == defaults
		panel.Curves = append(panel.Curves, curve)
	}
	return panel
}

// add appends the outcome's medians and its verdict to the report.
func (r *Report) add(o *outcome) {
	if r.Table == nil {
		r.Table = Table{{"Problem", "Method", "Chosen from the grid", "Objective", "Violation", "Error", "Solved after", "Samples", "c", "J"}}
	}
	for i, contender := range o.contenders {
		traces := o.traces[i]
		var problem, chosen string
		if i == 0 {
			problem = o.problem
		}
		if len(contender.grid) > 1 {
			chosen = o.chosen[i].name
		}
		row := []string{problem, contender.label(), chosen,
			objectiveText(median(traces, func(t trace) float64 { return t.final().objective })),
			scientific(median(traces, func(t trace) float64 { return t.final().violation })),
			scientific(scoreOf(traces).loss),
		}
		for _, cost := range []func(trace) float64{
			func(t trace) float64 { return t.solvedAfter },
			func(t trace) float64 { return float64(t.evaluations.Samples) },
			func(t trace) float64 { return float64(t.evaluations.Constraints) },
			func(t trace) float64 { return float64(t.evaluations.Jacobians) },
		} {
			row = append(row, count(median(traces, cost)))
		}
		r.Table = append(r.Table, row)
	}
	r.Verdicts = append(r.Verdicts, o.verdict())
}

func objectiveText(value float64) string {
	if math.Abs(value) < 1e-2 || math.IsInf(value, 1) {
		return scientific(value)
	}
	return fmt.Sprintf("%.5g", value)
}
