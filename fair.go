package mlalm

import (
	"errors"
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/models/linear"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// FairLogisticOptions configures a [FairLogistic] model. Each limit is a rate
// between 0 and 1, and 0 leaves it out. Limits can be combined.
type FairLogisticOptions struct {
	// L2 adds L2·|w|² to the objective. The intercept is not part of w.
	L2 float64
	// Intercept adds a constant to every score, as the last variable.
	Intercept bool
	// ParityGap limits the difference between any two groups' positive rates:
	// demographic parity.
	ParityGap float64
	// OpportunityGap limits the difference between any two groups' true
	// positive rates: equal opportunity.
	OpportunityGap float64
	// FalsePositiveRate caps the false positive rate of each group.
	FalsePositiveRate float64
}

// FairLogistic is logistic regression under limits on the rates of groups. It
// minimises the mean log loss of p = 1/(1 + exp(-w·ξ - b)), plus L2·|w|². The
// limits hold for smooth rates, which are means of p; [FairLogistic.Report]
// gives the true rates beside them.
//
// The variables are w and then, with an intercept, b. The inequalities are those
// of ParityGap, then OpportunityGap, then FalsePositiveRate. A gap has one,
// rate(g) - rate(h) <= gap, for each ordered pair of groups, ascending by g and
// then by h. The cap has one for each group.
//
// The model is a [Problem] with every optional ability that suits it, and
// separate solves may share it. Over a [Communicator], the limits hold for the
// rates on all ranks' data. Every shard must then hold rows of every group, and
// the solver must get the model itself, not a wrapper.
type FairLogistic struct {
	linearModel
	groups []int
	cells  []*linear.Block // the negative rows of each group, then its positive ones
}

// maxGroups bounds the G² constraints of a gap.
const maxGroups = 1024

// NewFairLogistic returns the model for data with one row, label and group for
// each example. A label is 1 for a positive example, and 0 or -1 for a negative
// one. Groups are any numbers; nil puts every row in group 0. The data is
// copied as by [NewNeymanPearson].
func NewFairLogistic(data mat.Matrix, labels, groups []int, opts FairLogisticOptions) (*FairLogistic, error) {
	if err := opts.validate(); err != nil {
		return nil, fmt.Errorf("mlalm: %w", err)
	}
	names, cellOf, err := fairCells(labels, groups)
	if err != nil {
		return nil, err
	}
	cells, features, err := packData(data, cellOf, 2*len(names), linear.Packing{Intercept: opts.Intercept})
	if err != nil {
		return nil, err
	}
	m := &FairLogistic{linearModel{variables: features, ridge: opts.L2, penalised: features}, names, cells}
	if opts.Intercept {
		m.variables++
	}
	m.means = &linear.Problem{Width: m.variables, Means: [][]int{nil}}
	for cell, block := range cells {
		score := plainScore
		if cell%2 == positiveCell {
			score = []linear.Difference{{Plus: linear.None, Minus: 0}}
		}
		m.means.Terms = append(m.means.Terms, linear.Term{Block: block, Link: kernel.Softplus, Scores: score})
		m.means.Means[0] = append(m.means.Means[0], cell)
	}
	err = errors.Join(
		m.limitGaps("ParityGap", opts.ParityGap, negativeCell, positiveCell),
		m.limitGaps("OpportunityGap", opts.OpportunityGap, positiveCell),
		m.capRates("FalsePositiveRate", opts.FalsePositiveRate, negativeCell))
	if err != nil {
		return nil, err
	}
	return m, nil
}

// The cells of group g are 2g+negativeCell and 2g+positiveCell.
const (
	negativeCell = iota
	positiveCell
)

var plainScore = []linear.Difference{{Plus: 0, Minus: linear.None}}

func (o *FairLogisticOptions) validate() error {
	const rate = "from 0 to 1"
	switch {
	case !(o.L2 >= 0) || math.IsInf(o.L2, 0):
		return outOfRange("FairLogisticOptions.L2", o.L2, "finite and not negative")
	case !(o.ParityGap >= 0 && o.ParityGap <= 1):
		return outOfRange("FairLogisticOptions.ParityGap", o.ParityGap, rate)
	case !(o.OpportunityGap >= 0 && o.OpportunityGap <= 1):
		return outOfRange("FairLogisticOptions.OpportunityGap", o.OpportunityGap, rate)
	case !(o.FalsePositiveRate >= 0 && o.FalsePositiveRate <= 1):
		return outOfRange("FairLogisticOptions.FalsePositiveRate", o.FalsePositiveRate, rate)
	}
	return nil
}

// fairCells returns the groups that occur, and the cell of each row.
func fairCells(labels, groups []int) (names, cells []int, err error) {
	if groups == nil {
		groups = make([]int, len(labels))
	}
	names = distinctLabels(groups)
	switch {
	case len(labels) == 0:
		return nil, nil, errors.New("mlalm: there are no labels")
	case len(groups) != len(labels):
		return nil, nil, fmt.Errorf("mlalm: there are %d labels, but groups for %d rows", len(labels), len(groups))
	case len(names) > maxGroups:
		return nil, nil, fmt.Errorf("mlalm: there are %d groups, and the limit is %d", len(names), maxGroups)
	}
	if cells, err = labelPositions(groups, names); err != nil {
		return nil, nil, err
	}
	for i, label := range labels {
		if label < -1 || label > 1 {
			return nil, nil, fmt.Errorf("mlalm: row %d has label %d; it must be 1, or 0 or -1", i, label)
		}
		cells[i] = 2*cells[i] + max(label, negativeCell)
	}
	return names, cells, nil
}

// addRates adds the mean of p over the given cells of each group, and returns
// the number of the first of these means.
func (m *FairLogistic) addRates(option string, cells []int) (first int, err error) {
	first = len(m.means.Means)
	for g, group := range m.groups {
		var terms []int
		for _, cell := range cells {
			terms = append(terms, len(m.means.Terms))
			m.means.Terms = append(m.means.Terms, linear.Term{Block: m.cells[2*g+cell], Link: kernel.Sigmoid, Scores: plainScore})
		}
		m.means.Means = append(m.means.Means, terms)
		if m.means.Rows(first+g) == 0 {
			return 0, fmt.Errorf("mlalm: FairLogisticOptions.%s needs %s rows in every group, but group %d has none",
				option, [...]string{"negative", "positive"}[cells[0]], group)
		}
	}
	return first, nil
}

func (m *FairLogistic) limitGaps(option string, gap float64, cells ...int) error {
	if gap == 0 {
		return nil
	}
	if len(m.groups) < 2 {
		return fmt.Errorf("mlalm: FairLogisticOptions.%s needs at least 2 groups", option)
	}
	first, err := m.addRates(option, cells)
	for g := range m.groups {
		for h := range m.groups {
			if g != h {
				m.means.Constrain(first+g, first+h, gap)
			}
		}
	}
	return err
}

func (m *FairLogistic) capRates(option string, rate float64, cells ...int) error {
	if rate == 0 {
		return nil
	}
	first, err := m.addRates(option, cells)
	for g := range m.groups {
		m.means.Constrain(first+g, linear.None, rate)
	}
	return err
}

// Project implements [Problem]. It does nothing, as the variables are free.
func (m *FairLogistic) Project(*mat.VecDense) {}

// JointProx implements [JointProxer]. It does nothing.
func (m *FairLogistic) JointProx(*mat.VecDense, float64) {}

// withCensus implements censusTaker. It returns a copy which scales each rate by
// this rank's share of its rows, over the share of all rows by which the solver
// weights the rank.
func (m *FairLogistic) withCensus(whole Problem) (Problem, *oracle.Census, error) {
	if _, bare := whole.(*FairLogistic); !bare {
		return nil, nil, errors.New("over a Communicator, a FairLogistic must not be embedded in another type")
	}
	shard, census, scales := *m, &oracle.Census{}, make([]float64, len(m.means.Means))
	shard.means = &linear.Problem{Width: m.means.Width, Terms: m.means.Terms, Means: m.means.Means, Constraints: m.means.Constraints, Scales: scales}
	for _, group := range m.groups {
		census.Fingerprint = oracle.Mix(census.Fingerprint + uint64(group))
	}
	for mean := range scales {
		census.Counts = append(census.Counts, float64(m.means.Rows(mean)))
	}
	census.Adopt = func(totals []float64) {
		for mean, rows := range census.Counts {
			scales[mean] = (rows / totals[mean]) / (census.Counts[0] / totals[0])
		}
	}
	return &shard, census, nil
}
