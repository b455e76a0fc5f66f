package stage

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/domain"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// Up to mostProducts rows each get a product to show their size. More get rowProbes random moves together.
const mostProducts, rowProbes = 32, 4

// Source evaluates the Lagrangian on batches.
type Source struct {
	// Noisy is set if batches differ. NoisyRow says the same of each constraint.
	Noisy    bool
	NoisyRow []bool
	// Streaming is set if, moreover, there is no full data to measure a point on.
	Streaming bool

	oracle *oracle.Oracle
	domain *domain.Domain
	spare  []float64
}

// NewSource returns the source of o's problem.
func NewSource(o *oracle.Oracle, d *domain.Domain) *Source {
	return &Source{oracle: o, domain: d, NoisyRow: make([]bool, o.M)}
}

func (s *Source) scratch() []float64 {
	s.spare = kernel.Resize(s.spare, s.oracle.N)
	return s.spare
}

// Start fills gradient and values at x, and finds out what is noisy. sampled says that the user wants the constraints to be.
func (s *Source) Start(gradient, values, x []float64, size int, sampled bool) error {
	o, other := s.oracle, make([]float64, s.oracle.M)
	o.SampleRows = sampled
	if err := cmp.Or(o.Lagrangian(gradient, values, x, 1, nil, o.Fresh(size)), oracle.CheckFinite("the gradient", gradient), oracle.CheckFinite("c(x)", values)); err != nil {
		return err
	}
	if err := o.Lagrangian(s.scratch(), other, x, 1, nil, o.Fresh(size)); err != nil {
		return err
	}
	noisyObjective := o.Random || !kernel.Equal(gradient, s.spare)
	var noFullData bool
	if o.CanSample() && !sampled { // else a pass may be dear, and the first measurement will tell
		err := o.Evaluate(&oracle.Linearization{Values: slices.Clone(values)}, x, false)
		if noFullData = errors.Is(err, oracle.ErrNoFullData); err != nil && !noFullData {
			return err
		}
	}
	for i := range s.NoisyRow {
		s.NoisyRow[i] = !o.ExactRow(i) && (sampled || noFullData || values[i] != other[i])
	}
	s.Noisy = noisyObjective || slices.Contains(s.NoisyRow, true)
	s.Streaming = s.Noisy && (o.Terms == 0 || noFullData)
	return nil
}

// Evaluate sets values to c, and gradient to that of f + w·c, on a batch. One as
// large as a finite sum is all of it.
func (s *Source) Evaluate(gradient, values, x, weights []float64, draw oracle.Draw) error {
	o := s.oracle
	if o.Terms == 0 || draw.Size < o.Terms || o.HasFused() {
		return o.Lagrangian(gradient, values, x, 1, weights, draw)
	}
	_, err := o.FullGradient(s.scratch(), x)
	if err == nil {
		err = o.Lagrangian(gradient, values, x, 0, weights, draw)
	}
	kernel.Axpy(gradient, 1, s.spare)
	return err
}

// Slopes returns the root mean square of each entry of the Lagrangian's gradient, over a few batches.
func (s *Source) Slopes(x, weights []float64, size int) ([]float64, error) {
	const batches = 8
	slopes := make([]float64, len(x))
	for range batches {
		if err := s.oracle.Lagrangian(s.scratch(), nil, x, 1, weights, s.oracle.Fresh(size)); err != nil {
			return nil, err
		}
		for j, g := range s.spare {
			slopes[j] = math.Hypot(slopes[j], g/math.Sqrt(batches))
		}
	}
	return slopes, nil
}

// Saturated returns the variables that have gone so far from start that their
// gradient has all but vanished, and fades still further out. The samples at x
// then say nothing of what lies back that way, as for an action that a policy never takes.
func (s *Source) Saturated(start, x, weights []float64, size int) (variables []int, err error) {
	const faded, fading = 0.03, 0.5
	var slopes [4][]float64
	for k, share := range [...]float64{0, 0.25, 1, 1.5} { // of the way from start to x
		point := make([]float64, len(x))
		for j, from := range start {
			point[j] = from + share*(x[j]-from)
		}
		if err = s.domain.Project(point); err == nil {
			slopes[k], err = s.Slopes(point, weights, size)
		}
		if err != nil {
			return nil, err
		}
	}
	for j, here := range slopes[2] {
		free := x[j] > s.domain.Lower[j] && x[j] < s.domain.Upper[j]
		if free && (here < faded*slopes[1][j] || (here == 0 && slopes[0][j] > 0)) && slopes[3][j] <= fading*here {
			variables = append(variables, j)
		}
	}
	return variables, nil
}

// Prober returns a function that reports whether one batch changes much if each
// variable moves downhill from x by a length. slopes are those of [Source.Slopes].
func (s *Source) Prober(x, slopes []float64, size int, much float64) (func(lengths []float64) (bool, error), error) {
	o, draw := s.oracle, s.oracle.Fresh(size)
	gradient, point, here, there := make([]float64, o.N), make([]float64, o.N), make([]float64, o.M), make([]float64, o.M)
	return func(lengths []float64) (bool, error) {
		for j, length := range lengths {
			point[j] = x[j] - math.Copysign(length, gradient[j])
		}
		if err := s.domain.Project(point); err != nil {
			return false, err
		}
		err := o.Lagrangian(s.scratch(), there, point, 1, nil, draw)
		kernel.Axpy(s.spare, -1, gradient)
		steady := kernel.ScaledSquares(s.spare, lengths) <= much*much*kernel.ScaledSquares(slopes, lengths)
		for i, c := range here {
			steady = steady && (math.Abs(there[i]-c) <= math.Abs(c) || c == 0)
		}
		return !steady, err
	}, o.Lagrangian(gradient, here, x, 1, nil, draw)
}

// Changes returns how much the objective and each constraint change, on one
// batch, as the variables move by their lengths at random.
func (s *Source) Changes(x, lengths []float64, size int) (objective float64, rows []float64, err error) {
	norm := func(gradient []float64) float64 { return math.Sqrt(kernel.ScaledSquares(gradient, lengths)) }
	if err := s.oracle.Lagrangian(s.scratch(), nil, x, 1, nil, s.oracle.Fresh(size)); err != nil {
		return 0, nil, err
	}
	objective = norm(s.spare)
	rows, err = s.measureRows(x, lengths, size, norm)
	return objective, rows, err
}

// Terms returns the most that each constraint changes as the variables move by their lengths.
func (s *Source) Terms(x, lengths []float64, size int) ([]float64, error) {
	return s.measureRows(x, lengths, size, func(gradient []float64) float64 {
		kernel.MulTo(gradient, gradient, lengths)
		return floats.Norm(gradient, 1)
	})
}

func (s *Source) measureRows(x, lengths []float64, size int, norm func(gradient []float64) float64) ([]float64, error) {
	o, rows := s.oracle, make([]float64, s.oracle.M)
	if o.M > mostProducts {
		return rows, s.probeRows(rows, x, lengths, size)
	}
	unit := make([]float64, o.M)
	for i := range rows {
		unit[i] = 1
		if err := o.Lagrangian(s.scratch(), nil, x, 0, unit, o.Fresh(size)); err != nil {
			return nil, err
		}
		rows[i], unit[i] = norm(s.spare), 0
	}
	return rows, nil
}

func (s *Source) probeRows(rows, x, lengths []float64, size int) error {
	const short = 1e-2 // of the lengths
	o, draw, random := s.oracle, s.oracle.Fresh(size), s.oracle.Private()
	here, there, point := make([]float64, o.M), make([]float64, o.M), s.scratch()
	err := o.Lagrangian(nil, here, x, 0, nil, draw)
	for probe := 0; probe < rowProbes && err == nil; probe++ {
		for j, length := range lengths {
			point[j] = x[j] + short*length*random.NormFloat64()
		}
		if err = s.domain.Project(point); err == nil {
			err = o.Lagrangian(nil, there, point, 0, nil, draw)
		}
		for i := range rows {
			rows[i] = math.Hypot(rows[i], (there[i]-here[i])/short/math.Sqrt(rowProbes))
		}
	}
	return err
}

// Rows returns the chosen constraints' gradients, row-major. Together they take about an eighth
// of a pass over a finite sum, in batches of that size if it is fixed.
func (s *Source) Rows(x []float64, chosen []int, size int, fixed bool) ([]float64, error) {
	const share, largest = 8, 1024
	o := s.oracle
	samples := max(size, o.Terms/share/max(len(chosen), 1))
	if !fixed {
		size = min(samples, largest)
	}
	rows, unit, batches := make([]float64, len(chosen)*o.N), make([]float64, o.M), samples/size
	for k, i := range chosen {
		unit[i] = 1
		for range batches {
			if err := o.Lagrangian(s.scratch(), nil, x, 0, unit, o.Fresh(size)); err != nil {
				return nil, err
			}
			kernel.Axpy(rows[k*o.N:][:o.N], 1/float64(batches), s.spare)
		}
		unit[i] = 0
	}
	return rows, nil
}

// ExactRows sets values and the row-major rows, which may be nil, for the constraints that have no noise. The others get zeros.
func (s *Source) ExactRows(values, rows, x []float64) error {
	o := s.oracle
	if slices.Contains(s.NoisyRow, true) || !o.CanSample() {
		return o.EvaluateExactRows(values, rows, x)
	}
	l := oracle.Linearization{Values: values, Rows: rows}
	if err := o.Evaluate(&l, x, false); err != nil || rows == nil {
		return err
	}
	return o.Rows(&l, x)
}

// Archive lists the state to store.
func (s *Source) Archive(a *archive.Archive) {
	a.Section("source", 1, func() {
		a.Bool("noisy", &s.Noisy)
		a.Bool("streaming", &s.Streaming)
		a.Bool("sampled", &s.oracle.SampleRows)
		for i := range s.NoisyRow {
			a.Bool("rows", &s.NoisyRow[i])
		}
	})
}
