package estimate

import (
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/certify"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// A first estimate of sampled constraints has at least so many samples and batches.
const (
	firstSamples      = 32
	firstValueBatches = 8
)

// offsets estimates sampled constraints whose gradients have no noise. Then a
// batch's change between two points is exact, and only c itself needs a filter.
type offsets struct {
	*rows
	values       []filter
	fresh, stale []float64   // one batch's values at the trial and present points
	draw         oracle.Draw // that batch; zero until drawn at the present point
}

// NewOffsets returns the estimator of sampled constraints with exact rows in the given layout.
func NewOffsets(s *State, layout Layout) Constraints { return newOffsets(s, layout) }

func newOffsets(s *State, layout Layout) *offsets {
	m := s.Oracle.M
	return &offsets{rows: newRows(s, layout), values: make([]filter, m), fresh: make([]float64, m), stale: make([]float64, m)}
}

func (f *offsets) Sampled() bool { return true }

func (f *offsets) ValueError(i int) Error {
	return Error{Variance: f.values[i].variance, Noise: f.values[i].noise, Age: f.values[i].age}
}

func (f *offsets) Start(samples int) error {
	if _, err := f.startValues(samples); err != nil {
		return err
	}
	return f.fillHere()
}

func (f *offsets) startValues(samples int) (batches int, err error) {
	s := f.state
	batches, f.draw = max(firstValueBatches, samples/s.Batch.Size), oracle.Draw{}
	draw := func(dst []float64) error { return s.Oracle.SampleValues(dst, s.Here.X, s.Fresh()) }
	if err := average(s.Here.Values, f.stale, f.fresh, batches, draw); err != nil {
		return 0, err
	}
	for i := range f.values {
		f.values[i].start(f.stale[i], batches, s.Batch.Size)
	}
	return batches, atHand("c(x)", s.Here.Values)
}

// prepare draws a batch at the present point, once for all the trials of a step.
func (f *offsets) prepare() (drawn bool, err error) {
	if f.draw.Size > 0 {
		return false, nil
	}
	f.draw = f.state.Fresh()
	if err := f.state.Oracle.SampleValues(f.stale, f.state.Here.X, f.draw); err != nil {
		return true, err
	}
	return true, atHand("c(x)", f.stale)
}

// Release forgets the batch of the last trials, so that the next step has one of its own.
func (f *offsets) Release() { f.draw = oracle.Draw{} }

func (f *offsets) Values() error {
	s := f.state
	if _, err := f.prepare(); err != nil {
		return err
	}
	err := s.Oracle.SampleValues(f.fresh, s.Trial.X, f.draw)
	for i, value := range s.Here.Values {
		s.Trial.Values[i] = value + (f.fresh[i] - f.stale[i])
	}
	return err
}

func (f *offsets) Carry() {
	for i, predicted := range f.state.Trial.Values {
		f.state.Trial.Values[i] = f.values[i].blend(f.fresh[i], predicted, 0, f.draw.Size)
	}
}

func (f *offsets) Stay() error {
	_, err := f.prepare()
	for i, value := range f.state.Here.Values {
		f.state.Here.Values[i] = f.values[i].blend(f.stale[i], value, 0, f.draw.Size)
	}
	return err
}

func (f *offsets) Absorb(report *certify.Report, _ []float64) {
	for i := range f.values {
		f.values[i].absorb(f.state.Here.Values[i:i+1], report.Values[i:i+1], report.ValueVariances[i], report.ConstraintSamples, f.state.Batch.Size)
	}
}

func (f *offsets) Archive(a *archive.Archive) {
	f.rows.Archive(a)
	a.Section("offsets", 1, func() {
		for i := range f.values {
			f.values[i].archive(a, "filters")
		}
	})
}

// SteadyRows reports whether sampled constraints' gradients are the same in
// every sample, as far as a few batches at x can tell.
func SteadyRows(o *oracle.Oracle, x []float64, size int) (bool, error) {
	const rounding = 1e-24 // of a squared norm: a mean of equal terms need not equal them
	random, weights := o.Private(), make([]float64, o.M)
	for i := range weights {
		weights[i] = 1 + random.Float64()
	}
	var f filter
	mean := make([]float64, o.N)
	err := f.begin(mean, make([]float64, o.N), max(firstValueBatches, steadySamples/size), size,
		func(dst []float64) error { return o.SamplePull(dst, x, weights, o.Fresh(size)) })
	squares := kernel.Dot(mean, mean)
	return f.noise <= rounding*squares && squares > 0, err
}

// steadySamples must agree before rows count as free of noise.
const steadySamples = 256
