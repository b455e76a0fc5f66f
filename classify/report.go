package classify

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strings"
	"text/tabwriter"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/models/rates"
)

// Report says how a model does on some rows: those of all ranks.
type Report struct {
	Rows        int
	Loss, Error float64 // the mean loss, without the ridge, and the share of wrong predictions
	Classes     []ClassReport
	Limits      []Outcome // in order, with one for each class or group in place of Each
}

// ClassReport is the part of a [Report] for one class. Without rows, its figures are NaN.
type ClassReport struct {
	Name        string
	Rows        int
	Loss, Error float64
}

// Outcome is the part of a [Report] for one limit.
type Outcome struct {
	Limit
	Name string // of what is limited, such as "error of class 1"
	// Value is the measure on the report's rows, or NaN if they lack its class or groups.
	Value float64
	// Bound is the measure's upper confidence bound on the rows held out. It is
	// NaN without Options.Confidence.
	Bound float64
	// Cost estimates how fast the overall error would fall as Max rose or, for a
	// limit on a loss, the overall loss. It is the limit's multiplier: 0 if it
	// does not bind, and NaN except after training.
	Cost float64
	// Met says that Value is at most Max, and so is any Bound.
	Met bool
}

var errScores = errors.New("a score is not finite: the weights, or some row's values, are NaN or too large")

// report measures x on all the rows.
func (e *examples) report(x []float64) (*Report, error) {
	tally, values := e.count(x, &e.all)
	loss, wrong := tally.Of(rates.Loss), tally.Of(rates.Wrong)
	r := &Report{Rows: int(e.all.total), Loss: floats.Sum(loss) / e.all.total, Error: floats.Sum(wrong) / e.all.total}
	if math.IsNaN(r.Loss) || e.team.err != nil {
		return nil, cmp.Or(e.team.err, errScores)
	}
	for class := range e.Classes {
		cells := e.OfClass(class)
		rows := rates.Total(e.all.counts, cells)
		r.Classes = append(r.Classes, ClassReport{nameAt(e.classNames, class), int(rows), rates.Total(loss, cells) / rows, rates.Total(wrong, cells) / rows})
	}
	for i, value := range e.Values(values, values) {
		limit := e.limits[i]
		if span := e.Limits[i]; span.Gap && span.To-span.From < 2 {
			value = math.NaN()
		}
		r.Limits = append(r.Limits, Outcome{limit, e.describe(i), value, math.NaN(), math.NaN(), value <= limit.Max})
	}
	return r, nil
}

// price sets each limit's cost: the net push down on its rates, as noise can give
// multipliers to rows that cancel.
func (r *Report) price(table *rates.Table, multipliers []float64) {
	net := make([]float64, len(table.Rates))
	for i, row := range table.Rows {
		row.Spread(net, multipliers[i])
	}
	for i, span := range table.Limits {
		r.Limits[i].Cost = 0
		for _, push := range net[span.From:span.To] {
			r.Limits[i].Cost += max(push, 0)
		}
	}
}

// unmetError lists limits that are not met.
type unmetError []string

func (e unmetError) Error() string {
	return "classify: found no model that keeps all the limits; in the nearest, " + strings.Join(e, "; ")
}

func (unmetError) Unwrap() error { return mlalm.ErrInfeasible }

func (r *Report) verdict() error {
	var unmet unmetError
	for _, o := range r.Limits {
		switch {
		case o.Value > o.Max:
			unmet = append(unmet, fmt.Sprintf("the %s is %.4g, above %v", o.Name, o.Value, o.Max))
		case !o.Met:
			unmet = append(unmet, fmt.Sprintf("the rows held out bound the %s only by %.4g, not %v", o.Name, o.Bound, o.Max))
		}
	}
	if unmet == nil {
		return nil
	}
	return unmet
}

// String returns the overall figures, and a table of the limits.
func (r *Report) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%d rows: loss %.4f, error %.4f\n", r.Rows, r.Loss, r.Error)
	figure := func(v float64) string {
		if math.IsNaN(v) {
			return "-"
		}
		return fmt.Sprintf("%.4f", v)
	}
	lines := "limit\tmax\tvalue\tbound\tcost\tmet\n"
	for _, o := range r.Limits {
		lines += fmt.Sprintf("%s\t%v\t%s\t%s\t%s\t%v\n", o.Name, o.Max, figure(o.Value), figure(o.Bound), figure(o.Cost), o.Met)
	}
	if len(r.Limits) > 0 {
		table := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
		_, _ = table.Write([]byte(lines)) // a Builder does not fail
		_ = table.Flush()
	}
	return strings.TrimSuffix(b.String(), "\n")
}
