package metric

import (
	"errors"
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// SurveyParams are the constants that find the variables' units.
type SurveyParams struct {
	Probes   int     // random moves in a round; the steps themselves would depend on the units
	Distance float64 // their length, per problem size
	Rounds   int
	// A unit grows once it is Leeway times too short, and then to within Slack of its due.
	Leeway, Slack float64
	Longest       float64 // the most by which it grows in a round
	Alarm         float64 // no unit grows until one would by this much
	// Slopes lets first derivatives count too, and the units' common factor change.
	Slopes bool
}

// Gross finds units that are wrong by orders of magnitude, and leaves others as
// they are. Grossest does that only in extreme cases, as a Hessian needs no more. Fine
// evens out the curvature where no quasi-Newton matrix does. A
// noisy row's norm grows only as the root of its curvature, hence FineRough.
var (
	Gross     = SurveyParams{Probes: 2, Distance: 1e-4, Rounds: 12, Leeway: 100, Slack: 2, Longest: 1e8, Slopes: true}
	Grossest  = SurveyParams{Probes: 2, Distance: 1e-4, Rounds: 12, Leeway: 100, Slack: 2, Longest: 1e8, Slopes: true, Alarm: 1e5}
	Fine      = SurveyParams{Probes: 6, Distance: 1e-5, Rounds: 4, Leeway: math.Sqrt(50), Slack: math.Sqrt2, Longest: 30}
	FineRough = SurveyParams{Probes: 6, Distance: 1e-5, Rounds: 4, Leeway: math.Sqrt(10), Slack: math.Sqrt2, Longest: 30}
)

// Guess takes a first unit for each variable from its bounds and, if each is to
// have its own, from its size.
func Guess(s *estimate.State, each bool) {
	const tiny = 1e-3 // a variable below this is taken to be small by nature, not near 0 by chance
	const narrow = 1e-2
	scale := slices.Repeat([]float64{1}, s.Oracle.N)
	for j, value := range s.Here.X {
		if size := math.Abs(value); each && size > 0 && size < tiny {
			scale[j] = size / tiny * narrow
		} else if each {
			scale[j] = max(size, 1)
		}
		if width := width(s, j); each || width < narrow {
			scale[j] = min(scale[j], width)
		}
	}
	Adopt(s, scale)
}

// GuessAlike gives all variables one unit, but for those that are far larger or have narrower bounds.
// In a discretised problem like variables pass through unlike values, which must not set them apart.
func GuessAlike(s *estimate.State) {
	const far = 30
	scale := make([]float64, s.Oracle.N)
	for j, value := range s.Here.X {
		scale[j] = min(max(1, math.Abs(value)/far), width(s, j))
	}
	Adopt(s, scale)
}

// width returns how far variable j can move.
func width(s *estimate.State, j int) float64 {
	if width := s.Domain.Upper[j] - s.Domain.Lower[j]; width > 0 {
		return width
	}
	return math.Inf(1)
}

// Adopt sets the units as near to scale as the domain allows.
func Adopt(s *estimate.State, scale []float64) {
	s.Domain.Pool(scale)
	if s.Domain.Round(scale); !slices.ContainsFunc(scale, func(unit float64) bool { return unit != 1 }) {
		scale = nil
	}
	s.SetUnits(scale)
}

// Survey lengthens the unit of each variable that matters far less than the
// one that matters most, which keeps the step size safe. weights, unless nil,
// add the constraints' curvature to the objective's. It reports whether it changed anything.
func Survey(s *estimate.State, p SurveyParams, weights []float64) (changed bool, err error) {
	v := survey{SurveyParams: p, State: s, settled: make([]bool, s.Oracle.N), shortfalls: make([]float64, s.Oracle.N)}
	stiffness := make([]float64, s.Oracle.N)
	size := s.Batch.Size
	defer func() { s.Batch.Size = size }()
	for round := range p.Rounds {
		patchy, err := probeStiffness(stiffness, s, p, weights)
		if ample := min(patchySamples, s.Batch.Ceiling()); patchy && s.Batch.Fixed == nil && s.Batch.Size < ample {
			s.Batch.Size = ample
			_, err = probeStiffness(stiffness, s, p, weights)
		}
		if err != nil {
			return changed, err
		}
		if round == 0 && p.Slopes && shrink(s, stiffness, p.Leeway) {
			changed = true
			continue
		}
		lifted, err := v.lift(stiffness)
		if err != nil {
			return changed, err
		}
		if !lifted {
			break
		}
		if changed = true; p.Slopes {
			v.Leeway = p.Slack * p.Slack // these units were no guide, so they are worth getting right
		}
	}
	if !p.Slopes {
		return changed, nil
	}
	if changed {
		shrink(s, stiffness, p.Slack)
	}
	grown, err := reachConstraints(s, p.Leeway)
	return changed || grown, err
}

type survey struct {
	SurveyParams
	*estimate.State
	top               float64   // the objective's dependence on its strongest variable, in the first round
	settled           []bool    // the unit has proved as long as it may be
	shortfalls, spare []float64 // spare is a vector that the units have given up, or nil
}

// lift lengthens the units once, and reports whether any has grown.
func (v *survey) lift(stiffness []float64) (bool, error) {
	shortfalls := v.objectiveShortfalls(stiffness)
	if v.Slopes {
		v.consultRows(shortfalls)
	}
	var lifted []int
	scale := kernel.Resize(v.spare, len(shortfalls))
	for j, shortfall := range shortfalls {
		scale[j] = v.Units.Of(j)
		longest := min(scale[j]*min(shortfall/v.Slack, v.Longest), width(v.State, j))
		if shortfall > v.Leeway && shortfall < math.Inf(1) && longest > v.Slack*scale[j] && !v.settled[j] {
			if longest > v.Alarm*scale[j] {
				v.Alarm = 0
			}
			scale[j], lifted = longest, append(lifted, j)
		}
	}
	if lifted == nil || v.Alarm > 0 {
		return false, nil
	}
	const few, aloneEntries = 8, 1 << 14 // more variables, in a larger problem, are verified together
	size := len(lifted)
	if size <= max(few, aloneEntries/len(scale)) {
		size = 1
	}
	for group := range slices.Chunk(lifted, size) {
		if err := v.verify(scale, group); err != nil {
			return false, err
		}
	}
	v.spare = v.Units.Scale
	Adopt(v.State, scale)
	return true, nil
}

// verify moves a group of variables by their new units. While that changes the
// problem far more than the survey meant it to, it halves their growth's exponent.
func (v *survey) verify(scale []float64, group []int) error {
	const halvings, excess = 6, 100
	allowed := excess * math.Sqrt(float64(len(group)))
	for halving := 0; v.Slopes && halving < halvings; halving++ {
		clear(v.Move.Step)
		for _, j := range group {
			if v.Move.Step[j] = scale[j] / 2; v.Here.X[j]+scale[j]/2 >= v.Domain.Upper[j] {
				v.Move.Step[j] *= -1
			}
		}
		v.Constraints.Release()
		err := errors.Join(v.Shift(1), v.TryValues())
		if err == nil {
			err = v.Retry()
		}
		if err != nil && !errors.Is(err, estimate.ErrOutside) {
			return err
		}
		mild := err == nil && (v.top == 0 || math.Abs(v.Move.Objective.SY) <= excess*float64(len(group))*v.top)
		for i, c := range v.Here.Values {
			if own := max(math.Abs(c), v.Norms[i]); own > 0 && math.Abs(v.Trial.Values[i]-c) > allowed*own {
				mild = mild && !v.curves(i)
			}
		}
		if mild {
			return nil
		}
		for _, j := range group {
			scale[j], v.settled[j] = math.Sqrt(scale[j]*v.Units.Of(j)), true
		}
	}
	return nil
}

// curves reports whether constraint i has changed over the move by far more than its slope explains.
func (v *survey) curves(i int) bool {
	layout := v.Constraints.Layout()
	if layout == nil {
		return false
	}
	entries, columns := layout.Row(v.Here.Rows, i)
	var linear float64
	for k, entry := range entries {
		linear += math.Abs(entry * v.Move.Step[estimate.Column(columns, k)])
	}
	return math.Abs(v.Trial.Values[i]-v.Here.Values[i]) > v.Slack*linear
}

// patchySamples is the size of a survey's batches where a smaller one misses some variables, as it does rare features.
const patchySamples = 512

// probeStiffness sets sum to the norm of each row of the Hessian, in the units.
// It reports whether some variable has shown in one probe, and not in another.
func probeStiffness(sum []float64, s *estimate.State, p SurveyParams, weights []float64) (patchy bool, err error) {
	clear(sum)
	for probe := range p.Probes {
		err := s.Scatter(p.Distance * s.Units.Size)
		if err == nil && weights == nil {
			err = s.Retry()
		} else if err == nil {
			if err = s.TryAll(s.Fresh()); err == nil {
				s.Constraints.Extend(weights)
			}
		}
		if errors.Is(err, estimate.ErrOutside) {
			continue
		} else if err != nil {
			return false, err
		}
		change := s.Move.Change
		for j := 0; probe > 0 && s.Noisy() && !patchy && j < len(sum); j++ {
			patchy = (sum[j] == 0) != (change[j] == 0)
		}
		kernel.MulTo(change, change, change)
		kernel.Axpy(sum, float64(len(sum))/s.Move.Objective.SS/float64(p.Probes), change)
	}
	if s.Units.Scale != nil {
		kernel.MulTo(sum, sum, s.Units.Scale)
		kernel.MulTo(sum, sum, s.Units.Scale)
	}
	s.Domain.Pool(sum)
	for j, squares := range sum {
		if sum[j] = math.Sqrt(squares); s.Domain.Lower[j] == s.Domain.Upper[j] {
			sum[j] = 0
		}
	}
	return patchy, nil
}

// objectiveShortfalls returns the factor by which each unit would have to grow
// for the objective to depend on it as on the strongest. It is +Inf if it does not depend on it.
func (v *survey) objectiveShortfalls(stiffness []float64) []float64 {
	slopes := v.shortfalls
	clear(slopes)
	for j := 0; v.Slopes && j < len(slopes); j++ {
		if slope := v.Objective.Gradient()[j] * v.Units.Of(j); v.Domain.Lower[j] < v.Domain.Upper[j] {
			slopes[j] = slope * slope
		}
	}
	v.Domain.Pool(slopes)
	if v.top == 0 || !v.Slopes {
		v.top = max(slices.Max(stiffness), math.Sqrt(slices.Max(slopes)))
	}
	for j, own := range stiffness {
		if slopes[j] = math.Sqrt(min(v.top/own, v.top*v.top/slopes[j])); v.top == 0 {
			slopes[j] = math.Inf(1)
		}
	}
	return slopes
}

// consultRows lowers each shortfall to the least in a row of the Jacobian, next
// to the strongest variable there whose own unit is about right.
func (v *survey) consultRows(shortfalls []float64) {
	layout := v.Constraints.Layout()
	if layout == nil || v.Constraints.Measure() != nil {
		return
	}
	shares := v.Spare(0)
	clear(shares)
	for i := range v.Oracle.M {
		entries, columns := layout.Row(v.Here.Rows, i)
		var top float64
		for k, entry := range entries {
			if j := estimate.Column(columns, k); shortfalls[j] <= v.Leeway || v.top == 0 {
				top = max(top, math.Abs(entry)*v.Units.Of(j))
			}
		}
		for k := 0; top > 0 && k < len(entries); k++ {
			j := estimate.Column(columns, k)
			shares[j] = max(shares[j], math.Abs(entries[k])*v.Units.Of(j)/top)
		}
	}
	v.Domain.Pool(shares)
	for j, share := range shares {
		shortfalls[j] = min(shortfalls[j], 1/share)
	}
}

// shrink shortens all units alike if x, the objective's Newton step and the
// constraints all lie within 1/leeway of the problem's size.
func shrink(s *estimate.State, stiffness []float64, leeway float64) bool {
	span := s.Units.Extent
	curvature := slices.Max(stiffness)
	if curvature > 0 {
		span = max(span, s.Strength/curvature)
	}
	if span*leeway >= s.Units.Floor() || s.Constraints.Measure() != nil {
		return false
	}
	nearest := math.Inf(1)
	for i, c := range s.Here.Values {
		if distance := math.Abs(c) / s.Norms[i]; penalty.Excess(i, s.Oracle.Equalities, c) != 0 {
			span = max(span, distance)
		} else if c != 0 {
			nearest = min(nearest, distance)
		}
	}
	if curvature == 0 && s.Strength > 0 && span == 0 { // a linear objective runs at least to the nearest constraint
		span = nearest
	}
	if !(span > 0 && span*leeway < s.Units.Floor()) {
		return false
	}
	rescale(s, span/s.Units.Floor())
	return true
}

func rescale(s *estimate.State, factor float64) {
	scale := s.Units.Copy()
	for j, unit := range scale {
		scale[j] = min(unit*factor, max(unit, width(s, j)))
	}
	Adopt(s, scale)
}

// reachConstraints lengthens all units alike until a move across the problem
// could remove 1/leeway of each violation. Values decide, as a flat row may steepen.
func reachConstraints(s *estimate.State, leeway float64) (grown bool, err error) {
	if err := s.Constraints.Measure(); err != nil {
		return false, err
	}
	farthest, row := leeway, -1
	for i, c := range s.Here.Values {
		if distance := math.Abs(penalty.Excess(i, s.Oracle.Equalities, c)) / (s.Norms[i] * s.Units.Size); distance > farthest && s.Norms[i] > 0 {
			farthest, row = distance, i
		}
	}
	const stride, most = 10, 1e30
	factor := 1.0
	for ; row >= 0 && factor*stride <= min(farthest, most); factor *= stride {
		s.Constraints.Release()
		if err = s.Scatter(factor * stride * s.Units.Size); err == nil {
			err = s.TryValues()
		}
		if err != nil && !errors.Is(err, estimate.ErrOutside) {
			return false, err
		}
		if c := s.Here.Values[row]; err != nil || math.Abs(s.Trial.Values[row]-c) > math.Abs(c) {
			break
		}
	}
	if factor < leeway {
		return false, nil
	}
	rescale(s, factor*s.Units.Size/s.Units.Floor())
	return true, nil
}
