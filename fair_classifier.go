package mlalm

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/models/linear"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// Classifier returns the classifier with a copy of the variables x, such as Result.X.
func (m *FairLogistic) Classifier(x mat.Vector) (*LogisticClassifier, error) {
	weights, err := m.copyPoint(x)
	if err != nil {
		return nil, err
	}
	c := &LogisticClassifier{Weights: mat.NewVecDense(m.penalised, weights[:m.penalised])}
	if m.variables > m.penalised {
		c.Intercept = weights[m.penalised]
	}
	return c, nil
}

// Report measures the variables x on the training data, in ascending order of group.
func (m *FairLogistic) Report(x mat.Vector) ([]GroupReport, error) {
	weights, err := m.copyPoint(x)
	if err = errors.Join(err, checkWeights(weights)); err != nil {
		return nil, err
	}
	reports := make([]GroupReport, len(m.groups))
	for g, group := range m.groups {
		var rows, smooth, accepted [2]float64 // by cell
		for cell := range rows {
			term := linear.Term{Block: m.cells[2*g+cell], Scores: plainScore}
			term.EachRow(weights, m.variables, func(score []float64) {
				rows[cell]++
				if score[0] > 0 {
					accepted[cell]++
				}
				smooth[cell] += kernel.Sigmoid(score, score)
			})
		}
		all := rows[negativeCell] + rows[positiveCell]
		rates := func(sums [2]float64) Rates {
			return Rates{
				Positive:      (sums[negativeCell] + sums[positiveCell]) / all,
				TruePositive:  sums[positiveCell] / rows[positiveCell],
				FalsePositive: sums[negativeCell] / rows[negativeCell],
			}
		}
		right := accepted[positiveCell] + rows[negativeCell] - accepted[negativeCell]
		reports[g] = GroupReport{Group: group, Rows: int(all), Accuracy: right / all, Smooth: rates(smooth), Actual: rates(accepted)}
	}
	return reports, nil
}

// GroupReport sets a group's smooth rates beside the true ones that they stand for.
type GroupReport struct {
	Group    int
	Rows     int
	Accuracy float64 // the share of rows whose label is predicted
	Smooth   Rates   // means of the probability p, which the constraints limit
	Actual   Rates   // shares of rows that are predicted positive, with p > 1/2
}

// Rates are means over parts of a group. One over no rows is NaN.
type Rates struct {
	Positive      float64 // over all its rows
	TruePositive  float64 // over its positive rows
	FalsePositive float64 // over its negative rows
}

// LogisticClassifier gives a row ξ the probability 1/(1 + exp(-Weights·ξ -
// Intercept)) of being positive. It needs neither groups nor training data, so
// it can be filled from stored weights.
type LogisticClassifier struct {
	Weights   *mat.VecDense
	Intercept float64
}

// Probabilities returns the probability of each row of data. A row is predicted
// positive if that is above 1/2.
func (c *LogisticClassifier) Probabilities(data mat.Matrix) ([]float64, error) {
	x, err := c.variables()
	if err != nil {
		return nil, err
	}
	var probabilities []float64
	err = scoreRows(data, x[:len(x)-1], len(x)-1, func(score []float64) {
		probabilities = append(probabilities, 1/(1+math.Exp(-score[0]-c.Intercept)))
	})
	return probabilities, err
}

// Report measures the classifier on data with labels and groups as for [NewFairLogistic].
func (c *LogisticClassifier) Report(data mat.Matrix, labels, groups []int) ([]GroupReport, error) {
	x, err := c.variables()
	if err != nil {
		return nil, err
	}
	model, err := NewFairLogistic(data, labels, groups, FairLogisticOptions{Intercept: true})
	if err != nil {
		return nil, err
	}
	if model.variables != len(x) {
		return nil, widthError(model.penalised, len(x)-1)
	}
	return model.Report(mat.NewVecDense(len(x), x))
}

// variables returns the weights and then the intercept.
func (c *LogisticClassifier) variables() ([]float64, error) {
	if c.Weights == nil || c.Weights.IsEmpty() {
		return nil, errors.New("mlalm: LogisticClassifier.Weights is empty")
	}
	x := append(entries(mat.VecDenseCopyOf(c.Weights)), c.Intercept)
	return x, checkWeights(x)
}
