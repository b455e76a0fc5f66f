package scoreboard

import (
	"fmt"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/study/formula"
	"github.com/mlalm-go/mlalm/internal/study/testproblem"
	"gonum.org/v1/gonum/mat"
)

// Variation changes how a problem is put to the solver, but not its optimum.
type Variation struct {
	Seed uint64
	// Noise is the deviation of a normal error in each entry of a sample
	// gradient, in the original units.
	Noise float64
	// ConstraintNoise, if positive, leaves only samples of the constraints, with
	// errors of this deviation in their offsets and slopes.
	ConstraintNoise float64
	// Perturb moves each entry x of the start by up to Perturb·max(1, |x|).
	Perturb float64
	// Scale multiplies the objective and each constraint by its own power of
	// ten, with an exponent from -Scale to Scale.
	Scale int
	// ScaleVariables does the same to the unit of each variable.
	ScaleVariables int
}

// Problem is an [Entry] as a plain [mlalm.Problem], with no objective values.
// It is not safe for concurrent use.
type Problem struct {
	testproblem.Box
	// Start is the starting point, in the units that the solver sees.
	Start *mat.VecDense
	// Samples counts the sample gradients so far.
	Samples int64
	// Fault is set once a callback gets an x that is not finite or not in the box.
	Fault error

	entry                  Entry
	objective, constraints *formula.Function
	noise                  float64
	objectiveScale         float64
	rowScales              []float64
	units                  []float64 // the original x is units times the solver's
	original               testproblem.Box
	point, jacobian        []float64 // scratch
}

// NewProblem compiles an entry. The variation's draws depend only on its seed
// and the entry's name.
func NewProblem(entry Entry, v Variation) (*Problem, error) {
	if err := entry.validate(); err != nil {
		return nil, err
	}
	n, m := len(entry.Start), len(entry.Equalities)+len(entry.Inequalities)
	p := &Problem{
		Box: testproblem.Cube(n, 0, 0), original: testproblem.Cube(n, 0, 0), Start: mat.NewVecDense(n, nil),
		entry: entry, noise: v.Noise, point: make([]float64, n), jacobian: make([]float64, m*n),
	}
	var err error
	if p.objective, err = formula.Compile(n, entry.Objective); err != nil {
		return nil, err
	}
	if p.constraints, err = formula.Compile(n, slices.Concat(entry.Equalities, entry.Inequalities)...); err != nil {
		return nil, err
	}

	random := rand.New(rand.NewPCG(v.Seed, uint64(crc32.ChecksumIEEE([]byte(entry.Name)))))
	powers := func(count, limit int) []float64 {
		scales := make([]float64, count)
		for i := range scales {
			scales[i] = math.Pow10(random.IntN(2*limit+1) - limit)
		}
		return scales
	}
	p.objectiveScale, p.rowScales, p.units = powers(1, v.Scale)[0], powers(m, v.Scale), powers(n, v.ScaleVariables)
	for i, unit := range p.units {
		lower, upper := entry.bounds(i)
		p.original.Lower[i], p.original.Upper[i] = lower, upper
		p.Lower[i], p.Upper[i] = lower/unit, upper/unit
		start := entry.Start[i]
		p.Start.SetVec(i, (start+v.Perturb*max(1, math.Abs(start))*(2*random.Float64()-1))/unit)
	}
	return p, nil
}

// Dims implements [mlalm.Problem].
func (p *Problem) Dims() (variables, equalities, inequalities int) {
	return len(p.units), len(p.entry.Equalities), len(p.entry.Inequalities)
}

// Gradient implements [mlalm.Problem]. One draw stands for the batch's mean error.
func (p *Problem) Gradient(dst, x *mat.VecDense, batch mlalm.Batch) error {
	p.Samples += int64(batch.Size)
	p.gradient(dst, x, p.noise/math.Sqrt(float64(batch.Size)), batch.Rand)
	return p.Fault
}

func (p *Problem) gradient(dst, x *mat.VecDense, deviation float64, random *rand.Rand) {
	gradient := dst.RawVector().Data
	p.objective.Jacobian(gradient, p.restore(x))
	for i, unit := range p.units {
		if deviation > 0 {
			gradient[i] += deviation * random.NormFloat64()
		}
		gradient[i] *= p.objectiveScale * unit
	}
}

// Constraints implements [mlalm.Problem].
func (p *Problem) Constraints(dst, x *mat.VecDense) error {
	values := dst.RawVector().Data
	p.constraints.Values(values, p.restore(x))
	for i, scale := range p.rowScales {
		values[i] *= scale
	}
	return p.Fault
}

// Jacobian implements [mlalm.Problem].
func (p *Problem) Jacobian(dst *mat.Dense, x *mat.VecDense) error {
	p.constraints.Jacobian(p.jacobian, p.restore(x))
	for i, scale := range p.rowScales {
		row, original := dst.RawRowView(i), p.jacobian[i*len(p.units):]
		for j, unit := range p.units {
			row[j] = original[j] * scale * unit
		}
	}
	return p.Fault
}

// Measure returns the objective and the largest violation at the solver's x,
// in the original units.
func (p *Problem) Measure(x *mat.VecDense) (objective, violation float64) {
	values := make([]float64, 1+len(p.rowScales))
	p.objective.Values(values, p.restore(x))
	p.constraints.Values(values[1:], p.point)
	for i, value := range values[1:] {
		if i < len(p.entry.Equalities) {
			value = math.Abs(value)
		}
		violation = max(violation, value)
	}
	return values[0], violation
}

// KKT returns the residuals without noise, in the units that the solver sees.
func (p *Problem) KKT(x, multipliers *mat.VecDense) (testproblem.Residuals, error) {
	gradient := mat.NewVecDense(x.Len(), nil)
	p.gradient(gradient, x, 0, nil)
	return testproblem.KKT(p, p.Box, gradient, x, multipliers)
}

// restore checks the solver's x and returns it in the original units.
func (p *Problem) restore(x *mat.VecDense) []float64 {
	values := x.RawVector().Data
	for i, unit := range p.units {
		value := values[i]
		if !(p.Lower[i] <= value && value <= p.Upper[i] && math.Abs(value) <= math.MaxFloat64) && p.Fault == nil {
			p.Fault = fmt.Errorf("a callback got x%d = %v, for bounds [%v, %v]", i+1, value, p.Lower[i], p.Upper[i])
		}
		// A change of units can round a point on a bound to just outside it.
		if value *= unit; value < p.original.Lower[i] {
			value = p.original.Lower[i]
		} else if value > p.original.Upper[i] {
			value = p.original.Upper[i]
		}
		p.point[i] = value
	}
	return p.point
}
