package mlalm

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/models/linear"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/plain"
)

// NeymanPearsonOptions configures a [NeymanPearson] model. The defaults are the paper's.
type NeymanPearsonOptions struct {
	// Radius bounds the norm of each class's weights. It may be +Inf. The default is 0.3.
	Radius float64
	// Bound caps the loss of each class but the first. The default is (K-1)/2,
	// the loss of zero weights.
	Bound float64
	// Classes lists the K labels; the first is the one whose loss is minimised.
	// The default is the labels that occur, in ascending order. Set it on every
	// rank of a Communicator, since a shard may lack a class.
	Classes []int
}

// NeymanPearson is multi-class Neyman-Pearson classification, the paper's
// problem (63). It minimises the loss of one class while capping the others':
//
//	minimise L_1(x) over |x_k| <= Radius, subject to L_k(x) <= Bound for k > 1,
//	L_k(x) = mean over the rows ξ of class k of Σ_{l≠k} 1/(1 + exp(x_k·ξ - x_l·ξ)).
//
// The variables are the K weight vectors x_k, one after another. The model is
// a [Problem] with every optional ability that suits it, and separate solves
// may share it.
type NeymanPearson struct {
	linearModel
	classes []int
	radius  float64
}

// NewNeymanPearson returns the model for data with one row and one label for
// each example. It keeps a compact copy of the non-zeros, and is quickest to do
// so from a *mat.Dense or a [mat.RowNonZeroDoer].
func NewNeymanPearson(data mat.Matrix, labels []int, opts NeymanPearsonOptions) (*NeymanPearson, error) {
	classes := slices.Clone(opts.Classes)
	if len(classes) == 0 {
		classes = distinctLabels(labels)
	}
	switch {
	case !(opts.Radius >= 0):
		return nil, fmt.Errorf("mlalm: %w", outOfRange("NeymanPearsonOptions.Radius", opts.Radius, "positive"))
	case !(opts.Bound >= 0) || math.IsInf(opts.Bound, 0):
		return nil, fmt.Errorf("mlalm: %w", outOfRange("NeymanPearsonOptions.Bound", opts.Bound, "positive and finite"))
	case len(classes) < 2:
		return nil, fmt.Errorf("mlalm: classification needs at least 2 classes, but there are %d", len(classes))
	case len(classes) > maxClasses:
		return nil, fmt.Errorf("mlalm: there are %d classes, and the limit is %d; are the labels classes at all?", len(classes), maxClasses)
	}
	positions, err := labelPositions(labels, classes)
	if err != nil {
		return nil, err
	}
	blocks, features, err := packData(data, positions, len(classes), linear.Packing{})
	if err != nil {
		return nil, err
	}
	if features > math.MaxInt/8/len(classes) {
		return nil, fmt.Errorf("mlalm: %d classes of %d weights each do not fit in memory", len(classes), features)
	}
	bound := cmp.Or(opts.Bound, float64(len(classes)-1)/2)
	means := &linear.Problem{Width: features}
	for k, block := range blocks {
		term := linear.Term{Block: block, Link: kernel.Sigmoid}
		for l := range classes {
			if l != k {
				term.Scores = append(term.Scores, linear.Difference{Plus: l, Minus: k})
			}
		}
		means.Terms, means.Means = append(means.Terms, term), append(means.Means, []int{k})
		if k > 0 {
			means.Constrain(k, linear.None, bound)
		}
	}
	return &NeymanPearson{linearModel{means: means, variables: len(classes) * features}, classes, cmp.Or(opts.Radius, 0.3)}, nil
}

// maxClasses bounds the K² pairs of classes that a model lists.
const maxClasses = 4096

// Project implements [Problem]: it scales each class's weights into their ball.
func (m *NeymanPearson) Project(x *mat.VecDense) {
	plain.InPlace(x, func(x []float64) {
		for weights := range slices.Chunk(x, m.means.Width) {
			kernel.ShrinkToBall(weights, m.radius)
		}
	})
}

// JointProx implements [JointProxer].
func (m *NeymanPearson) JointProx(x *mat.VecDense, _ float64) { m.Project(x) }

// ShardSizes implements [Shard]: it returns the number of rows in each class.
func (m *NeymanPearson) ShardSizes() (objective int, constraints []int) {
	for k := 1; k < len(m.classes); k++ {
		constraints = append(constraints, m.means.Rows(k))
	}
	return m.means.Rows(0), constraints
}

// Classifier returns the classifier with a copy of the weights x, such as Result.X.
func (m *NeymanPearson) Classifier(x mat.Vector) (*Classifier, error) {
	weights, err := m.copyPoint(x)
	if err != nil {
		return nil, err
	}
	return &Classifier{Classes: slices.Clone(m.classes), Weights: mat.NewDense(len(m.classes), m.means.Width, weights)}, nil
}

// Report measures the weights x on the training data, class by class.
func (m *NeymanPearson) Report(x mat.Vector) ([]ClassReport, error) {
	weights, err := m.copyPoint(x)
	if err = errors.Join(err, checkWeights(weights)); err != nil {
		return nil, err
	}
	reports := make([]ClassReport, len(m.classes))
	for k, term := range m.means.Terms {
		var loss, wrong float64
		term.EachRow(weights, m.means.Width, func(leads []float64) {
			// leads are the other classes' scores less this one's. A tie goes to the earlier class.
			if floats.Max(leads) > 0 || slices.Contains(leads[:k], 0) {
				wrong++
			}
			loss += kernel.Sigmoid(leads, leads)
		})
		rows := term.Block.Len()
		reports[k] = ClassReport{Class: m.classes[k], Rows: rows, Loss: loss / float64(rows), ErrorRate: wrong / float64(rows)}
	}
	return reports, nil
}

// ClassReport sets a class's smooth loss beside the error rate that it stands
// for. Both are NaN for a class without rows.
type ClassReport struct {
	Class     int     // the label
	Rows      int     // how many rows have it
	Loss      float64 // L_k of [NeymanPearson], from 0 to K-1
	ErrorRate float64 // the share of those rows that are given another label
}

// Classifier gives a row the class whose weights have the greatest product with
// it, or the first of several. It needs no training data, so it can be filled
// from stored weights.
type Classifier struct {
	Classes []int      // the labels
	Weights *mat.Dense // a row for each class, and a column for each feature
}

// Predict returns the label of each row of data.
func (c *Classifier) Predict(data mat.Matrix) ([]int, error) {
	weights, err := c.weights()
	if err != nil {
		return nil, err
	}
	var labels []int
	err = scoreRows(data, weights, len(weights)/len(c.Classes), func(scores []float64) {
		labels = append(labels, c.Classes[floats.MaxIdx(scores)])
	})
	return labels, err
}

// Report measures the classifier on labelled data, class by class.
func (c *Classifier) Report(data mat.Matrix, labels []int) ([]ClassReport, error) {
	weights, err := c.weights()
	if err != nil {
		return nil, err
	}
	model, err := NewNeymanPearson(data, labels, NeymanPearsonOptions{Classes: c.Classes})
	if err != nil {
		return nil, err
	}
	if model.variables != len(weights) {
		return nil, widthError(model.means.Width, len(weights)/len(c.Classes))
	}
	return model.Report(mat.NewVecDense(len(weights), weights))
}

// weights returns the rows of c.Weights, one after another.
func (c *Classifier) weights() ([]float64, error) {
	if c.Weights == nil || c.Weights.IsEmpty() || c.Weights.RawMatrix().Rows != len(c.Classes) {
		return nil, fmt.Errorf("mlalm: Classifier.Weights needs a row for each of the %d classes", len(c.Classes))
	}
	return mat.DenseCopyOf(c.Weights).RawMatrix().Data, nil
}
