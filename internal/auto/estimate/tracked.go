package estimate

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/certify"
)

// The constants of tracked rows.
const (
	// slipMemory is the share of a row's error along a step that adds to the earlier steps'.
	slipMemory = 0.6
	// A row's swing follows its differences at SwingRate, or at SwingPerForgetting
	// times α if that is less: rare large ones must stay in mind as long as the estimate does.
	SwingRate          = 0.1
	SwingPerForgetting = 4
)

// tracked estimates sampled constraints and each row of their Jacobian by
// momentum, so that a few can stay inside the step. A row costs two products a step.
type tracked struct {
	*offsets
	errors               []rowFilter
	freshRows, staleRows []float64 // one batch's Jacobian at the trial and present points
	unit                 []float64
}

type rowFilter struct {
	filter
	scaled float64 // filter.noise in the variables' units
	swing  float64 // running mean of |y|²/|s|², for the row's change y over a step s
	probe  noiseProbe
}

// NewTracked returns the estimator of sampled constraints with noisy gradients.
func NewTracked(s *State) Constraints {
	o := s.Oracle
	return &tracked{
		offsets: newOffsets(s, Dense{o}), errors: make([]rowFilter, o.M),
		freshRows: make([]float64, o.M*o.N), staleRows: make([]float64, o.M*o.N), unit: make([]float64, o.M),
	}
}

func (t *tracked) row(rows []float64, i int) []float64 {
	entries, _ := t.layout.Row(rows, i)
	return entries
}

func (t *tracked) Start(samples int) error {
	s := t.state
	batches, err := t.startValues(samples)
	for i := 0; err == nil && i < len(t.errors); i++ {
		r := &t.errors[i]
		*r = rowFilter{}
		err = r.begin(t.row(s.Here.Rows, i), t.row(t.freshRows, i), batches, s.Batch.Size,
			func(dst []float64) error { return sampleRow(s.Oracle, dst, s.Here.X, t.unit, i, s.Fresh()) })
		r.scaled = r.noise * s.Units.MeanSquare()
	}
	if err != nil {
		return err
	}
	return atHand(jacobianName, s.Here.Rows)
}

func (t *tracked) Rescale() {
	for i := range t.errors {
		t.errors[i].scaled = t.errors[i].noise * t.state.Units.MeanSquare()
	}
}

func (t *tracked) prepare() error {
	if drawn, err := t.offsets.prepare(); !drawn || err != nil {
		return err
	}
	if err := sampleRows(t.state.Oracle, t.staleRows, t.state.Here.X, t.unit, t.draw); err != nil {
		return err
	}
	return atHand(jacobianName, t.staleRows)
}

// Values predicts c + Jd from the estimates, plus one batch's curvature. That
// batch's whole change would be far noisier.
func (t *tracked) Values() error {
	s := t.state
	if err := t.prepare(); err != nil {
		return err
	}
	err := s.Oracle.SampleValues(t.fresh, s.Trial.X, t.draw)
	kernel.AxpyTo(s.Move.Step, s.Trial.X, -1, s.Here.X)
	for i, value := range s.Here.Values {
		s.Trial.Values[i] = value + kernel.Dot(t.row(s.Here.Rows, i), s.Move.Step) + t.curve(i)
	}
	return err
}

func (t *tracked) curve(i int) float64 {
	return t.fresh[i] - t.stale[i] - kernel.Dot(t.row(t.staleRows, i), t.state.Move.Step)
}

// Derivatives predicts the estimate plus one batch's change.
func (t *tracked) Derivatives() error {
	s := t.state
	if err := sampleRows(s.Oracle, t.freshRows, s.Trial.X, t.unit, t.draw); err != nil {
		return err
	}
	kernel.AxpyTo(s.Trial.Rows, t.freshRows, -1, t.staleRows)
	kernel.Axpy(s.Trial.Rows, 1, s.Here.Rows)
	return InDomain(jacobianName, s.Trial.Rows)
}

func (t *tracked) Carry() {
	s, size := t.state, t.draw.Size
	squares := s.Units.SquaredLength(s.Move.Step)
	for i := range t.errors {
		r, value, fresh, stale := &t.errors[i], t.row(s.Trial.Rows, i), t.row(t.freshRows, i), t.row(t.staleRows, i)
		share, curve, slip := r.probe.share(), t.curve(i), math.Sqrt(t.RowError(i).ScaledVariance()*squares)
		drift := share*curve*curve + slip*(slip+slipMemory*math.Sqrt(t.values[i].variance))
		s.Trial.Values[i] = t.values[i].blend(t.fresh[i], s.Trial.Values[i], drift, size)

		if squares > 0 {
			kernel.AxpyTo(value, fresh, -1, stale)
			rate := max(min(SwingRate, SwingPerForgetting*r.forgetting), 1/r.age)
			r.swing += rate * (s.Units.SquaredStrength(value)/squares - r.swing)
		}
		copy(value, t.row(s.Here.Rows, i))
		r.update(value, fresh, stale, share*kernel.SquaredDistance(fresh, stale), size)
		r.follow(&r.scaled, s.Units.SquaredStrength(stale), size)
	}
}

// Stay carries the estimates over a move of length 0.
func (t *tracked) Stay() error {
	s := t.state
	if err := t.prepare(); err != nil {
		return err
	}
	clear(s.Move.Step)
	copy(t.fresh, t.stale)
	copy(t.freshRows, t.staleRows)
	copy(s.Trial.X, s.Here.X)
	copy(s.Trial.Values, s.Here.Values)
	t.Carry()
	s.Here, s.Trial = s.Trial, s.Here
	return nil
}

func (t *tracked) Inspect() error {
	s := t.state
	draw := s.Fresh()
	for i := range t.errors {
		first, probe, suspect := s.Spare(2), &t.errors[i].probe, draw
		kernel.AxpyTo(first, t.row(t.freshRows, i), -1, t.row(t.staleRows, i))
		gradient := func(dst, x []float64) error { return sampleRow(s.Oracle, dst, x, t.unit, i, suspect) }
		second, err := s.secondDifference(probe, first, gradient)
		if s.Units.SquaredStrength(first) > second.YY {
			suspect = t.draw
		}
		if err == nil {
			err = s.inspect(probe.share(), gradient)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (t *tracked) RowError(i int) Error {
	r := &t.errors[i]
	return Error{r.variance, r.noise, r.scaled, r.age}
}

// ScaledVariance returns Variance in the variables' units.
func (e Error) ScaledVariance() float64 {
	if e.Noise == 0 {
		return 0
	}
	return e.Variance * e.Scaled / e.Noise
}

func (t *tracked) PullError(weights []float64) (sum Error, swing float64) {
	for i, w := range weights {
		r := &t.errors[i]
		sum.Variance += w * w * r.variance
		sum.Noise += w * w * r.noise
		sum.Scaled += w * w * r.scaled
		sum.Age = max(sum.Age, r.age)
		swing += w * w * r.probe.share() * r.swing
	}
	return sum, swing
}

func (t *tracked) Resize(ratio float64) {
	for i := range t.errors {
		r := &t.errors[i]
		r.swing *= 1 - r.probe.rescale(ratio)
	}
}

// Absorb shares out among the rows what the measured Jᵀw says of them.
func (t *tracked) Absorb(report *certify.Report, weights []float64) {
	t.offsets.Absorb(report, weights)
	own, _ := t.PullError(weights)
	doubt, gap := own.Variance+report.PullVariance, t.state.Spare(0)
	kernel.ScaleTo(gap, -1, report.Pull)
	t.AddPull(gap, gap, weights)
	for i := 0; doubt > 0 && i < len(weights); i++ {
		kernel.Axpy(t.row(t.state.Here.Rows, i), -weights[i]*t.errors[i].variance/doubt, gap)
	}
}

func (t *tracked) Archive(a *archive.Archive) {
	t.offsets.Archive(a)
	a.Section("tracked", 1, func() {
		for i := range t.errors {
			r := &t.errors[i]
			r.archive(a, "filters")
			a.Several("noise", &r.scaled, &r.swing, &r.probe.noise, &r.probe.total)
		}
	})
}
