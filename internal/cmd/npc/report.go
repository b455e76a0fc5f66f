package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/models/dataset"
	"github.com/mlalm-go/mlalm/internal/models/modelfile"
)

func (c *command) source(table *dataset.Table) string {
	if c.data == "" {
		return "the embedded UCI digits"
	}
	return string(table.Format)
}

func (c *command) formatTask(table *dataset.Table, schema *dataset.Schema) string {
	var ranks string
	if c.team.size() > 1 {
		ranks = fmt.Sprintf(", on %d ranks", c.team.size())
	}
	return fmt.Sprintf("Training on %d rows of %d features in %d classes (%s)%s.\n"+
		"Minimising the loss of class %s, with each other loss at most %g and weights of norm at most %g.\n\n",
		table.Rows(), schema.Features, len(schema.Classes), c.source(table), ranks, printable(schema.Classes[0]), c.bound, c.radius)
}

// advise replaces those of the solver's messages that speak of its options or
// of constraint rows, which mean nothing on the command line.
func (c *command) advise(result *mlalm.Result, s *modelfile.Scores) string {
	switch result.Status {
	case mlalm.Infeasible:
		worst := slices.MaxFunc(s.PerClass[1:], func(a, b modelfile.ClassScore) int { return cmp.Compare(a.Loss, b.Loss) })
		return fmt.Sprintf("the losses cannot be brought within %g, and class %s stays at %.4g; raise -bound or -radius",
			c.bound, printable(worst.Class), worst.Loss)
	case mlalm.Canceled:
		return "the run was interrupted, and this is its last point"
	case mlalm.IterationLimit:
		if c.preset != "" {
			return "the paper's run ends here; without -preset, npc goes on to convergence"
		}
		return fmt.Sprintf("the residual is still %.2g, above the tolerance of %g",
			max(result.Stationarity, result.Violation, result.Complementarity), result.Tolerance)
	}
	return result.Message
}

func formatModel(m *modelfile.Model) string {
	return fmt.Sprintf("%sstatus      %s after %d iterations and %.2f s: %s\n",
		formatScores(&m.Scores, m.Multipliers), m.Status, m.Iterations, m.SolveSeconds, m.Message)
}

// formatScores returns a table of the classes and then the totals. Multipliers may be nil.
func formatScores(s *modelfile.Scores, multipliers []modelfile.Number) string {
	rows := [][]string{{"class", "rows", "loss", "error rate"}}
	for _, class := range s.PerClass {
		rows = append(rows, []string{printable(class.Class), strconv.Itoa(class.Rows), figure("%.6f", class.Loss), figure("%.2f%%", 100*class.ErrorRate)})
	}
	if multipliers != nil {
		rows[0], rows[1] = append(rows[0], "multiplier"), append(rows[1], "minimised")
		for i, multiplier := range multipliers {
			rows[i+2] = append(rows[i+2], figure("%.4g", multiplier))
		}
	}
	var b strings.Builder
	table := tabwriter.NewWriter(&b, 0, 0, 2, ' ', tabwriter.AlignRight)
	for _, row := range rows {
		_, _ = fmt.Fprintln(table, strings.Join(row, "\t")+"\t") // a Builder cannot fail
	}
	_ = table.Flush()
	fmt.Fprintf(&b, "\nobjective   %s\nviolation   %s\nerror rate  %s\n",
		figure("%.6g", s.Objective), figure("%.2g", s.Violation), figure("%.2f%%", 100*s.ErrorRate))
	return b.String()
}

// figure shows a dash for a class without rows.
func figure(format string, n modelfile.Number) string {
	if math.IsNaN(float64(n)) {
		return "-"
	}
	return fmt.Sprintf(format, n)
}

// printable keeps a label's control characters away from the terminal.
func printable(label string) string {
	if strings.ContainsFunc(label, unicode.IsControl) {
		return strconv.Quote(label)
	}
	return label
}
