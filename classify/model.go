package classify

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/models/network"
	"github.com/mlalm-go/mlalm/internal/numerics/sparse"
)

// Model is a trained classifier. It is plain data, which encoding/json and
// encoding/gob keep exactly. Its methods are safe for concurrent use.
type Model struct {
	// Widths lists the number of columns, the width of each hidden layer, and the
	// number of scores. There is a score for each class, but two classes have just
	// one: the log odds of class 1.
	Widths []int
	// A value v of column j enters as (v - Offset[j])·Scale[j].
	Offset, Scale []float64
	// Weights holds each layer in turn: a bias for each output, and then for each
	// input a weight for each output. Hidden layers apply max(0, ·).
	Weights []float32
}

func scoresFor(classes int) int {
	if classes == 2 {
		return 1
	}
	return classes
}

func (m *Model) classes() int { return max(network.Shape(m.Widths).Scores(), 2) }

func (m *Model) scaling() network.Scaling { return network.Scaling{Offset: m.Offset, Scale: m.Scale} }

func newModel(shape network.Shape, scaling network.Scaling, x []float64) *Model {
	m := &Model{slices.Clone(shape), slices.Clone(scaling.Offset), slices.Clone(scaling.Scale), make([]float32, len(x))}
	for j, w := range x {
		m.Weights[j] = float32(w)
	}
	return m
}

// point checks the model, and returns its weights.
func (m *Model) point() ([]float64, error) {
	if m == nil || len(m.Widths) < 2 || slices.Min(m.Widths) < 1 || slices.Max(m.Widths[1:]) > mostUnits {
		return nil, fmt.Errorf("the model needs at least two Widths, and layers of 1 to %d units", mostUnits)
	}
	if n, fits := network.Shape(m.Widths).Variables(mostVariables); !fits || n != len(m.Weights) || len(m.Offset) != m.Widths[0] || len(m.Scale) != m.Widths[0] {
		return nil, fmt.Errorf("the model's %d Weights, %d Offsets and %d Scales do not fit its Widths, %v", len(m.Weights), len(m.Offset), len(m.Scale), m.Widths)
	}
	x := make([]float64, len(m.Weights))
	for j, w := range m.Weights {
		x[j] = float64(w)
	}
	for _, numbers := range [][]float64{x, m.Offset, m.Scale} {
		if slices.ContainsFunc(numbers, func(v float64) bool { return v-v != 0 }) {
			return nil, errors.New("the model holds a number that is not finite")
		}
	}
	return x, nil
}

func (m *Model) checkColumns(matrix *sparse.Matrix) error {
	if _, columns := matrix.Dims(); columns != m.Widths[0] {
		return fmt.Errorf("the matrix has %d columns, but the model is for %d", columns, m.Widths[0])
	}
	return nil
}

// Predict returns the class of each row of x: the first of highest score.
func (m *Model) Predict(x mat.Matrix) ([]int, error) {
	classes, _, err := m.apply(x)
	return classes, named(err)
}

// Probabilities returns a row for each of x, with a column for each class. Limits
// bend them, so they are then no longer calibrated.
func (m *Model) Probabilities(x mat.Matrix) (*mat.Dense, error) {
	classes, chances, err := m.apply(x)
	if err != nil {
		return nil, named(err)
	}
	if len(classes) == 0 {
		return &mat.Dense{}, nil
	}
	return mat.NewDense(len(classes), m.classes(), chances), nil
}

func (m *Model) apply(x mat.Matrix) (classes []int, chances []float64, err error) {
	weights, err := m.point()
	if err != nil {
		return nil, nil, err
	}
	matrix, err := readMatrix(x)
	if err != nil {
		return nil, nil, err
	}
	if err := m.checkColumns(matrix); err != nil {
		return nil, nil, err
	}
	net, err := newNet(matrix, m.Widths, m.scaling(), 0)
	if err != nil {
		return nil, nil, err
	}
	count, _ := matrix.Dims()
	rows, width := make([]int, count), m.classes()
	for i := range rows {
		rows[i] = i
	}
	classes, chances = make([]int, count), make([]float64, count*width)
	net.Load(weights)
	net.Pass(rows, func(_, i int, scores, _ []float32) { classes[i] = softmax(chances[i*width:][:width], scores) }, nil, 0)
	if i := slices.IndexFunc(chances, math.IsNaN); i >= 0 {
		return nil, nil, fmt.Errorf("row %d: %w", i/width, errScores)
	}
	return classes, chances, nil
}

// Evaluate reports on the model over any labelled rows. Of the options it uses
// Limits, Workers and Communicator. A limit that is not met is no error.
func (m *Model) Evaluate(data Data, opts Options) (*Report, error) {
	report, err := m.evaluate(data, opts)
	return report, named(err)
}

func (m *Model) evaluate(data Data, opts Options) (*Report, error) {
	x, err := m.point()
	if err != nil {
		return nil, err
	}
	e, matrix, err := newExamples(data, &opts, m.classes())
	if err != nil {
		return nil, err
	}
	if e.Classes > m.classes() {
		return nil, fmt.Errorf("the data has %d classes, but the model is for %d", e.Classes, m.classes())
	}
	if err := m.checkColumns(matrix); err != nil {
		return nil, err
	}
	if err := e.attach(matrix, m.Widths, m.scaling(), opts.Workers); err != nil {
		return nil, err
	}
	return e.report(x)
}
