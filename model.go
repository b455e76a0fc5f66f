package mlalm

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/models/linear"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/sparse"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// linearModel is what the ready-made models share: an objective and
// inequalities that are means over data, plus ridge·|x[:penalised]|².
type linearModel struct {
	means     *linear.Problem
	variables int
	ridge     float64
	penalised int
}

// Dims implements [Problem].
func (m *linearModel) Dims() (variables, equalities, inequalities int) {
	return m.variables, 0, len(m.means.Constraints)
}

// Gradient implements [Problem]. It draws batch.Size rows with replacement.
func (m *linearModel) Gradient(dst, x *mat.VecDense, batch Batch) error {
	sample, err := sampleOf(batch)
	if err = errors.Join(err, m.checkPoints(dst, x)); err != nil {
		return err
	}
	m.objective(zeroedData(dst), entries(x), sample)
	return nil
}

// Objective implements [Valuer].
func (m *linearModel) Objective(x *mat.VecDense, batch Batch) (float64, error) {
	sample, err := sampleOf(batch)
	if err = errors.Join(err, m.checkPoints(x)); err != nil {
		return math.NaN(), err
	}
	return m.objective(nil, entries(x), sample), nil
}

// Terms implements [FiniteSum]. It is at least 1, even in a shard that has no
// rows behind the objective.
func (m *linearModel) Terms() int { return max(m.means.Rows(0), 1) }

// FullGradient implements [FiniteSum].
func (m *linearModel) FullGradient(dst, x *mat.VecDense) (objective float64, err error) {
	if err := m.checkPoints(dst, x); err != nil {
		return math.NaN(), err
	}
	return m.objective(zeroedData(dst), entries(x), linear.Sample{}), nil
}

func (m *linearModel) objective(gradient, x []float64, sample linear.Sample) float64 {
	weights := x[:m.penalised]
	if gradient != nil {
		kernel.ScaleTo(gradient[:m.penalised], 2*m.ridge, weights)
	}
	return m.means.Objective(gradient, x, sample) + m.ridge*kernel.Dot(weights, weights)
}

// Constraints implements [Problem].
func (m *linearModel) Constraints(dst, x *mat.VecDense) error {
	return m.constraints(dst, x, linear.Sample{})
}

// SampleConstraints implements [ConstraintSampler]. It draws batch.Size rows
// from each class or group.
func (m *linearModel) SampleConstraints(dst, x *mat.VecDense, batch Batch) error {
	sample, err := sampleOf(batch)
	if err != nil {
		return err
	}
	return m.constraints(dst, x, sample)
}

func (m *linearModel) constraints(dst, x *mat.VecDense, sample linear.Sample) error {
	if err := errors.Join(m.checkPoints(x), checkModelVector(dst, len(m.means.Constraints))); err != nil {
		return err
	}
	m.means.Values(entries(dst), entries(x), sample)
	return nil
}

// JacobianProduct implements [JacobianMultiplier]. It is about twice as fast
// right after Constraints at the same point.
func (m *linearModel) JacobianProduct(dst, x, w *mat.VecDense) error {
	return m.product(dst, x, w, linear.Sample{})
}

// SampleJacobianProduct implements [ConstraintSampler], on the rows that
// SampleConstraints draws for the same batch.
func (m *linearModel) SampleJacobianProduct(dst, x, w *mat.VecDense, batch Batch) error {
	sample, err := sampleOf(batch)
	if err != nil {
		return err
	}
	return m.product(dst, x, w, sample)
}

func (m *linearModel) product(dst, x, w *mat.VecDense, sample linear.Sample) error {
	if err := errors.Join(m.checkPoints(dst, x), checkModelVector(w, len(m.means.Constraints))); err != nil {
		return err
	}
	m.means.Product(zeroedData(dst), entries(x), entries(w), sample)
	return nil
}

// Jacobian implements [Problem].
func (m *linearModel) Jacobian(dst *mat.Dense, x *mat.VecDense) error {
	return m.linearize(nil, dst, x)
}

// Linearize implements [Linearizer].
func (m *linearModel) Linearize(values *mat.VecDense, jacobian *mat.Dense, x *mat.VecDense) error {
	if err := checkModelVector(values, len(m.means.Constraints)); err != nil {
		return err
	}
	return m.linearize(entries(values), jacobian, x)
}

func (m *linearModel) linearize(values []float64, jacobian *mat.Dense, x *mat.VecDense) error {
	if err := m.checkPoints(x); err != nil {
		return err
	}
	if jacobian == nil || jacobian.RawMatrix().Rows != len(m.means.Constraints) || jacobian.RawMatrix().Cols != m.variables {
		return fmt.Errorf("mlalm: the model's Jacobian must be %d by %d", len(m.means.Constraints), m.variables)
	}
	jacobian.Zero()
	m.means.Linearize(values, jacobian.RawMatrix().Data, jacobian.RawMatrix().Stride, entries(x))
	return nil
}

// Prox implements [Problem]. It does nothing, as the model has no term h.
func (m *linearModel) Prox(*mat.VecDense, float64) {}

func (m *linearModel) checkPoints(points ...*mat.VecDense) error {
	for _, x := range points {
		if err := checkModelVector(x, m.variables); err != nil {
			return err
		}
	}
	return nil
}

// copyPoint returns the entries of a caller's x, which may have any stride.
func (m *linearModel) copyPoint(x mat.Vector) ([]float64, error) {
	if isNil(x) || x.Len() != m.variables {
		return nil, fmt.Errorf("mlalm: the model needs an x of %d entries", m.variables)
	}
	return entries(mat.VecDenseCopyOf(x)), nil
}

func checkModelVector(v *mat.VecDense, length int) error {
	if v == nil || v.Len() != length || length > 1 && v.RawVector().Inc != 1 {
		return fmt.Errorf("mlalm: the model needs a vector of %d entries with unit stride", length)
	}
	return nil
}

// entries returns the elements of a vector with unit stride, without copying.
func entries(v *mat.VecDense) []float64 { return v.RawVector().Data[:v.Len():v.Len()] }

func zeroedData(v *mat.VecDense) []float64 {
	clear(entries(v))
	return entries(v)
}

func sampleOf(batch Batch) (linear.Sample, error) {
	if batch.Size < 1 || batch.Rand == nil {
		return linear.Sample{}, errors.New("mlalm: a Batch needs a positive Size and a Rand")
	}
	return linear.Sample{Size: batch.Size, Seed: batch.Rand.Uint64()}, nil
}

// checkData returns data in a form that can be read by rows.
func checkData(data mat.Matrix) (*sparse.Matrix, error) {
	if v := reflect.ValueOf(data); data == nil || v.Kind() == reflect.Pointer && v.IsNil() {
		return nil, errors.New("mlalm: the data is nil")
	}
	if _, cols := data.Dims(); cols < 1 || cols > sparse.MaxColumns {
		return nil, fmt.Errorf("mlalm: the data has %d columns; it must have from 1 to %d", cols, sparse.MaxColumns)
	}
	return sparse.From(data), nil
}

// packData sorts the rows of data into blocks, row i into part[i].
func packData(data mat.Matrix, part []int, parts int, packing linear.Packing) (blocks []*linear.Block, features int, err error) {
	matrix, err := checkData(data)
	if err != nil {
		return nil, 0, err
	}
	rows, features := matrix.Dims()
	if rows != len(part) {
		return nil, 0, fmt.Errorf("mlalm: the data has %d rows, but there are %d labels", rows, len(part))
	}
	if blocks, err = linear.Pack(matrix, part, parts, packing); err != nil {
		return nil, 0, fmt.Errorf("mlalm: %w", err)
	}
	return blocks, features, nil
}

// scoreRows calls visit with each row's products with the weight vectors in x,
// which have the given width.
func scoreRows(data mat.Matrix, x []float64, width int, visit func(scores []float64)) error {
	matrix, err := checkData(data)
	if err != nil {
		return err
	}
	rows, _ := matrix.Dims()
	blocks, features, err := packData(matrix, make([]int, rows), 1, linear.Packing{InOrder: true})
	if err = errors.Join(err, checkWeights(x)); err != nil {
		return err
	}
	if features != width {
		return widthError(features, width)
	}
	term := linear.Term{Block: blocks[0]}
	for k := range len(x) / width {
		term.Scores = append(term.Scores, linear.Difference{Plus: k, Minus: linear.None})
	}
	term.EachRow(x, width, visit)
	return nil
}

func widthError(features, width int) error {
	return fmt.Errorf("mlalm: the data has %d columns, but the weights are for %d", features, width)
}

func checkWeights(x []float64) error {
	if i := oracle.FirstNotFinite(x); i >= 0 {
		return fmt.Errorf("mlalm: weight %d is %v; it must be finite", i, x[i])
	}
	return nil
}

// distinctLabels returns the different labels in ascending order.
func distinctLabels(labels []int) []int {
	var distinct []int
	seen := map[int]bool{}
	for _, label := range labels {
		if !seen[label] {
			seen[label], distinct = true, append(distinct, label)
		}
	}
	slices.Sort(distinct)
	return distinct
}

// labelPositions returns the position of each label among classes.
func labelPositions(labels, classes []int) ([]int, error) {
	position := make(map[int]int, len(classes))
	for k, class := range classes {
		if _, repeated := position[class]; repeated {
			return nil, fmt.Errorf("mlalm: class %d is listed twice", class)
		}
		position[class] = k
	}
	positions := make([]int, len(labels))
	for i, label := range labels {
		k, listed := position[label]
		if !listed {
			return nil, fmt.Errorf("mlalm: row %d has label %d, which is not among the classes", i, label)
		}
		positions[i] = k
	}
	return positions, nil
}
