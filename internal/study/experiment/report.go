package experiment

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/mlalm-go/mlalm/internal/support/chart"
)

// Table is a header and rows of text.
type Table [][]string

// Markdown formats the table.
func (t Table) Markdown() string {
	var b strings.Builder
	for i, row := range t {
		fmt.Fprintf(&b, "| %s |\n", strings.Join(row, " | "))
		if i == 0 {
			fmt.Fprintf(&b, "|%s\n", strings.Repeat("---|", len(row)))
		}
	}
	return b.String()
}

// CSV returns every point of the figure, with its band where it has one.
func (r *Report) CSV() ([]byte, error) {
	records := [][]string{{"panel", "quantity", "curve", "x", "y", "lower quartile", "upper quartile"}}
	for _, panel := range r.Figure.Panels {
		for _, curve := range panel.Curves {
			for i := range curve.X {
				record := []string{panel.Title, panel.YLabel, curve.Label}
				for _, values := range [][]float64{curve.X, curve.Y, curve.Low, curve.High} {
					var cell string
					if len(values) > 0 {
						cell = strconv.FormatFloat(values[i], 'g', 7, 64)
					}
					record = append(record, cell)
				}
				records = append(records, record)
			}
		}
	}
	var out bytes.Buffer
	err := csv.NewWriter(&out).WriteAll(records)
	return out.Bytes(), err
}

// spread returns the median over the runs of their value at each x, with the
// quartiles as its band.
func spread[T any](label string, x []float64, runs []T, value func(run T, i int) float64) chart.Curve {
	curve := chart.Curve{Label: label, X: x}
	for i := range x {
		values := sorted(runs, func(run T) float64 { return value(run, i) })
		curve.Y = append(curve.Y, quantile(values, 0.5))
		curve.Low, curve.High = append(curve.Low, quantile(values, 0.25)), append(curve.High, quantile(values, 0.75))
	}
	return curve
}

func median[T any](runs []T, value func(T) float64) float64 {
	return quantile(sorted(runs, value), 0.5)
}

func sorted[T any](runs []T, value func(T) float64) []float64 {
	values := make([]float64, len(runs))
	for i, run := range runs {
		values[i] = value(run)
	}
	slices.Sort(values)
	return values
}

// quantile interpolates between sorted values, of which the last may be infinite.
func quantile(values []float64, p float64) float64 {
	whole, part := math.Modf(p * float64(len(values)-1))
	if part == 0 {
		return values[int(whole)]
	}
	return (1-part)*values[int(whole)] + part*values[int(whole)+1]
}

// evenly returns the points+1 whole numbers that cut [0, end] into equal parts.
func evenly(end, points int) []float64 {
	x := make([]float64, points+1)
	for i := range x {
		x[i] = float64(i * end / points)
	}
	return x
}

func last(values []float64) float64 { return values[len(values)-1] }

// scientific formats a residual, which is infinite for a run that diverged.
func scientific(value float64) string {
	switch {
	case math.IsInf(value, 1):
		return "diverged"
	case value == 0:
		return "0"
	}
	return fmt.Sprintf("%.1e", value)
}

// count formats a number of samples or iterations, which is infinite for a goal never reached.
func count(value float64) string {
	if math.IsInf(value, 1) {
		return "never"
	}
	return fmt.Sprintf("%.0f", value)
}
