package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/mlalm-go/mlalm/internal/models/dataset"
	"github.com/mlalm-go/mlalm/internal/models/features"
	"github.com/mlalm-go/mlalm/internal/models/modelfile"
	"github.com/mlalm-go/mlalm/internal/support/visible"
)

func (c *command) formatTask(table *dataset.Table, schema *features.Schema, g goal) string {
	var ranks string
	if c.team.Size() > 1 {
		ranks = fmt.Sprintf(", on %d ranks", c.team.Size())
	}
	rows := table.Rows()
	for row := range table.Rows() {
		if c.isSpare(row) {
			rows--
		}
	}
	return fmt.Sprintf("Training on %d rows of %d features in %d classes (%s)%s.\n%s%v\n\n",
		rows, schema.Features, len(schema.Classes), table.Kind, ranks, formatLabel(table), g)
}

func formatLabel(table *dataset.Table) string {
	if table.LabelColumn == "" {
		return ""
	}
	return "The label is " + table.LabelColumn + ".\n"
}

func formatModel(m *modelfile.Model) string {
	return fmt.Sprintf("%sstatus      %s after %d iterations and %.2f s: %s\n",
		formatScores(&m.Scores, m.Multipliers), m.Status, m.Iterations, m.SolveSeconds, m.Message)
}

// formatScores returns a table of the classes and then the totals. Multipliers may be nil.
func formatScores(s *modelfile.Scores, multipliers []modelfile.Number) string {
	rows := [][]string{{"class", "rows", "loss", "error rate"}}
	for _, class := range s.PerClass {
		rows = append(rows, []string{class.Class, strconv.Itoa(class.Rows), figure("%.6f", class.Loss), percent(class.ErrorRate)})
	}
	if multipliers != nil {
		rows[0], rows[1] = append(rows[0], "multiplier"), append(rows[1], "minimised")
		for i, multiplier := range multipliers {
			rows[i+2] = append(rows[i+2], figure("%.4g", multiplier))
		}
	}
	return formatTable(rows) + formatTotals(s)
}

func formatTotals(s *modelfile.Scores) string {
	return fmt.Sprintf("%sobjective   %s\nviolation   %s\nerror rate  %s\n",
		formatLimits(s.Limits), figure("%.6g", s.Objective), figure("%.2g", s.Violation), percent(s.ErrorRate))
}

func formatLimits(limits []modelfile.Limit) string {
	if len(limits) == 0 {
		return ""
	}
	rows := [][]string{{"limit", "at most", "measured", "bound", "cost", "holds"}}
	for _, l := range limits {
		holds := map[bool]string{true: "yes", false: "NO"}[l.Met]
		if math.IsNaN(float64(l.Value)) {
			holds = none
		}
		rows = append(rows, []string{
			l.Measure + " of class " + l.Class, percent(modelfile.Number(l.Max)), percent(l.Value), percent(l.Bound), figure("%.3g", l.Cost), holds,
		})
	}
	return formatTable(rows)
}

// formatTable leaves out a column that has no figure.
func formatTable(rows [][]string) string {
	var b strings.Builder
	table := tabwriter.NewWriter(&b, 0, 0, 2, ' ', tabwriter.AlignRight)
	for _, row := range rows {
		for j, cell := range row {
			if slices.ContainsFunc(rows[1:], func(row []string) bool { return row[j] != none }) {
				_, _ = fmt.Fprint(table, visible.Line(cell), "\t") // a Builder cannot fail
			}
		}
		_, _ = fmt.Fprintln(table)
	}
	_ = table.Flush()
	return b.String() + "\n"
}

func rowsOf(s *modelfile.Scores) (rows int) {
	for _, class := range s.PerClass {
		rows += class.Rows
	}
	return rows
}

// none stands for a figure that does not exist, as for a class without rows.
const none = "-"

func figure(format string, n modelfile.Number) string {
	if math.IsNaN(float64(n)) {
		return none
	}
	return fmt.Sprintf(format, n)
}

func percent(share modelfile.Number) string { return figure("%.2f%%", 100*share) }
