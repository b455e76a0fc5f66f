package estimate

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// Layout says how a point's Rows hold the Jacobian, and fills them.
type Layout interface {
	// Entries returns the length of Rows.
	Entries() int
	// Values sets the point's exact Values, and may set its Rows too.
	Values(at *Point) error
	// Fill completes the Rows of a point whose Values are set.
	Fill(at *Point) error
	// Row returns the entries of row i and their columns, which are nil if it has them all.
	Row(rows []float64, i int) (entries []float64, columns []int32)
	// AddPull sets dst to v + Jᵀw. dst may be v.
	AddPull(dst, v, rows, w []float64)
}

// Dense is the layout of a row-major matrix.
type Dense struct{ Oracle *oracle.Oracle }

// Entries implements [Layout].
func (d Dense) Entries() int { return d.Oracle.M * d.Oracle.N }

// Values implements [Layout].
func (d Dense) Values(at *Point) error { return d.Oracle.Evaluate(&at.Linearization, at.X, true) }

// Fill implements [Layout].
func (d Dense) Fill(at *Point) error { return d.Oracle.Rows(&at.Linearization, at.X) }

// Row implements [Layout].
func (d Dense) Row(rows []float64, i int) ([]float64, []int32) {
	return rows[i*d.Oracle.N:][:d.Oracle.N], nil
}

// AddPull implements [Layout].
func (d Dense) AddPull(dst, v, rows, w []float64) { kernel.AddMatTVecTo(dst, v, rows, w) }

// DenseSteady is [Dense] for sampled constraints whose gradients have no noise.
type DenseSteady struct{ Dense }

// Fill implements [Layout], from one sample.
func (d DenseSteady) Fill(at *Point) error {
	return sampleRows(d.Oracle, at.Rows, at.X, make([]float64, d.Oracle.M), d.Oracle.Fresh(1))
}

// Linear is [Dense] for the constraints Offsets + Rows·(x - X), in place of the problem's own.
type Linear struct {
	Dense
	X, Offsets, Rows []float64
}

// Values implements [Layout].
func (l Linear) Values(at *Point) error {
	move := make([]float64, len(l.X))
	kernel.AxpyTo(move, at.X, -1, l.X)
	kernel.MatVec(at.Values, l.Rows, move)
	kernel.Axpy(at.Values, 1, l.Offsets)
	return nil
}

// Fill implements [Layout].
func (l Linear) Fill(at *Point) error {
	copy(at.Rows, l.Rows)
	return nil
}

// sampleRow sets dst to a batch's gradient of constraint i. unit is zero, and stays so.
func sampleRow(o *oracle.Oracle, dst, x, unit []float64, i int, draw oracle.Draw) error {
	unit[i] = 1
	err := o.SamplePull(dst, x, unit, draw)
	unit[i] = 0
	return err
}

func sampleRows(o *oracle.Oracle, rows, x, unit []float64, draw oracle.Draw) error {
	for i := range o.M {
		if err := sampleRow(o, rows[i*o.N:][:o.N], x, unit, i, draw); err != nil {
			return err
		}
	}
	return nil
}

const jacobianName = "the Jacobian, by rows,"

// longRow is the length beyond which a row's magnitude comes from its norm, to spare a pass.
const longRow = 512

// rows keeps exact values and the whole Jacobian.
type rows struct {
	unsampled
	state   *State
	layout  Layout
	weights []float64
}

// NewRows returns the estimator of exact constraints, for a step that keeps the penalty inside it.
func NewRows(s *State, layout Layout) Constraints { return newRows(s, layout) }

func newRows(s *State, layout Layout) *rows {
	s.Here.Rows, s.Trial.Rows = make([]float64, layout.Entries()), make([]float64, layout.Entries())
	return &rows{state: s, layout: layout, weights: make([]float64, s.Oracle.M)}
}

func (r *rows) Layout() Layout { return r.layout }

func (r *rows) Start(int) error {
	here := &r.state.Here
	if err := r.layout.Values(here); err != nil {
		return err
	}
	if err := atHand("c(x)", here.Values); err != nil {
		return err
	}
	return r.fillHere()
}

func (r *rows) fillHere() error {
	if err := r.layout.Fill(&r.state.Here); err != nil {
		return err
	}
	return atHand(jacobianName, r.state.Here.Rows)
}

func (r *rows) Values() error { return r.layout.Values(&r.state.Trial) }

func (r *rows) Derivatives() error {
	if err := r.layout.Fill(&r.state.Trial); err != nil {
		return err
	}
	return InDomain(jacobianName, r.state.Trial.Rows)
}

func (r *rows) Extend(weights []float64) Secant {
	s, m := r.state, &r.state.Move
	if len(weights) == 0 {
		return m.Objective
	}
	// A full last row is added in the same pass as the products.
	last := len(weights) - 1
	after, columns := r.layout.Row(s.Trial.Rows, last)
	before, _ := r.layout.Row(s.Here.Rows, last)
	fused := weights[last]
	if copy(r.weights, weights); columns == nil && len(after) == s.Oracle.N {
		r.weights[last] = 0
	} else {
		after, before, fused = m.Step, m.Step, 0
	}
	if last > 0 || fused == 0 {
		r.layout.AddPull(m.Change, m.Change, s.Trial.Rows, r.weights)
		kernel.ScaleTo(r.weights, -1, r.weights)
		r.layout.AddPull(m.Change, m.Change, s.Here.Rows, r.weights)
	}
	sy, yy := kernel.ExtendSecant(m.Change, m.Step, after, before, s.Units.Units, fused)
	return Secant{m.Objective.SS, sy, yy}
}

func (r *rows) AddPull(dst, v, weights []float64) {
	r.layout.AddPull(dst, v, r.state.Here.Rows, weights)
}

func (r *rows) Measure() error {
	s := r.state
	for i := range s.Norms {
		entries, columns := r.layout.Row(s.Here.Rows, i)
		if columns == nil {
			s.Norms[i] = s.Units.Strength(entries)
			continue
		}
		var squares float64
		for k, j := range columns {
			entry := entries[k] * s.Units.Of(int(j))
			squares += entry * entry
		}
		s.Norms[i] = math.Sqrt(squares)
	}
	return nil
}

func (r *rows) Magnitude(i int) float64 {
	here := &r.state.Here
	entries, columns := r.layout.Row(here.Rows, i)
	if len(entries) > longRow {
		return r.state.roughMagnitude(i)
	}
	sum := math.Abs(here.Values[i])
	for k, entry := range entries {
		sum += math.Abs(entry * here.X[Column(columns, k)])
	}
	return sum
}

// Column returns the column of entry k of a row that [Layout.Row] gave.
func Column(columns []int32, k int) int {
	if columns == nil {
		return k
	}
	return int(columns[k])
}

func (r *rows) Archive(a *archive.Archive) {
	a.Section("rows", 1, func() {
		a.Floats("values", r.state.Here.Values)
		a.Floats("entries", r.state.Here.Rows)
	})
}
