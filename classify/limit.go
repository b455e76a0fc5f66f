package classify

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/mlalm-go/mlalm/internal/models/rates"
)

// Limit keeps one measure at most Max.
type Limit struct {
	Measure Measure
	Of      int // a class, or for GroupLoss a group; or Each
	Max     float64
}

// Each, as a [Limit]'s Of, gives that limit to every class or group that has rows.
const Each = -1

// Measure is something that a [Limit] bounds. The loss of a row is the negative
// logarithm of the probability that the model gives to its label.
type Measure int

// The measures. A gap is the greatest difference between two groups.
const (
	ClassError  Measure = iota // the share of a class's rows that are given another
	Parity                     // the gap in the share of rows that are given a class
	Opportunity                // the same, among the rows of that class: the gap in true positive rates
	ClassLoss                  // the mean loss of a class's rows
	GroupLoss                  // the mean loss of a group's rows
)

var measureNames = [...]string{"error", "parity gap", "opportunity gap", "class loss", "group loss"}

// String returns the measure's name in words.
func (m Measure) String() string {
	if m < 0 || int(m) >= len(measureNames) {
		return fmt.Sprintf("Measure(%d)", int(m))
	}
	return measureNames[m]
}

func (m Measure) isGap() bool  { return m == Parity || m == Opportunity }
func (m Measure) isLoss() bool { return m == ClassLoss || m == GroupLoss }

func (l Limit) needsGroups() bool { return l.Measure.isGap() || l.Measure == GroupLoss }

func (l Limit) validate() error {
	switch {
	case l.Measure < ClassError || l.Measure > GroupLoss:
		return fmt.Errorf("%v names no measure", l.Measure)
	case !(l.Max >= 0) || math.IsInf(l.Max, 0):
		return fmt.Errorf("the limit on the %v is %v; it must be finite, and not negative", l.Measure, l.Max)
	case l.Max > 1 && !l.Measure.isLoss():
		return fmt.Errorf("the limit on the %v is %v; it must be a share, from 0 to 1", l.Measure, l.Max)
	}
	return nil
}

// mostConstraints bounds the pairs of groups, over all limits on gaps.
const mostConstraints = 1 << 20

// rules is the limits, each with a class or group of its own, and their constraints.
type rules struct {
	rates.Table
	limits                 []Limit // as in Table.Limits
	classNames, groupNames []string
}

// add tabulates a limit, given the number of rows in each cell.
func (r *rules) add(limit Limit, counts []float64) error {
	subjects, kind := r.Classes, "classes"
	if limit.Measure == GroupLoss {
		subjects, kind = r.Groups, "groups"
	}
	if limit.Of < Each || limit.Of >= subjects {
		return fmt.Errorf("a limit on the %v has Of = %d, but there are %d %s", limit.Measure, limit.Of, subjects, kind)
	}
	for of := range subjects {
		one := Limit{limit.Measure, of, limit.Max}
		if limit.Of != of && (limit.Of != Each || rates.Total(counts, r.cellsOf(one)) == 0) {
			continue
		}
		switch cells := r.cellsOf(one); {
		case limit.Measure == ClassError:
			r.Add(rates.Rate{Sum: rates.Wrong, In: cells, Over: cells})
		case limit.Measure.isLoss():
			r.Add(rates.Rate{Sum: rates.Loss, In: cells, Over: cells})
		case len(r.Rows)+r.Groups*r.Groups > mostConstraints:
			return fmt.Errorf("%d groups of %d classes make too many gaps to limit", r.Groups, r.Classes)
		default:
			r.AddGap(r.compared(one, counts))
		}
		r.limits = append(r.limits, one)
	}
	return nil
}

func (r *rules) cellsOf(limit Limit) []int {
	if limit.Measure == GroupLoss {
		return r.OfGroup(limit.Of)
	}
	return r.OfClass(limit.Of)
}

// compared returns the rates of a gap, for the groups that have the rows.
func (r *rules) compared(limit Limit, counts []float64) (compared []rates.Rate) {
	for group := range r.Groups {
		cell := []int{r.Cell(group, limit.Of)}
		rate := rates.Rate{Sum: rates.Wrong, In: cell, Over: cell} // misses differ as hits do
		if limit.Measure == Parity {
			rate = rates.Rate{Sum: rates.Predicted, In: cell, Over: r.OfGroup(group)}
		}
		if rates.Total(counts, rate.Over) > 0 {
			compared = append(compared, rate)
		}
	}
	return compared
}

// checkTrainable refuses a limit that could bind nothing, as a likely mistake.
func (r *rules) checkTrainable(sizes []float64) error {
	for i, span := range r.Limits {
		switch {
		case span.Gap && span.To-span.From < 2:
			return fmt.Errorf("the %s needs rows of at least two groups", r.describe(i))
		case slices.Contains(sizes[span.From:span.To], 0):
			return fmt.Errorf("there are no rows for the %s", r.describe(i))
		}
	}
	return nil
}

func (r *rules) maxima() (maxima []float64) {
	for _, limit := range r.limits {
		maxima = append(maxima, limit.Max)
	}
	return maxima
}

// describe names what limit i bounds.
func (r *rules) describe(i int) string {
	switch limit := r.limits[i]; limit.Measure {
	case GroupLoss:
		return "loss of group " + nameAt(r.groupNames, limit.Of)
	case ClassLoss:
		return "loss of class " + nameAt(r.classNames, limit.Of)
	default:
		return fmt.Sprintf("%v of class %s", limit.Measure, nameAt(r.classNames, limit.Of))
	}
}

func nameAt(names []string, i int) string {
	if i < len(names) {
		return names[i]
	}
	return strconv.Itoa(i)
}
