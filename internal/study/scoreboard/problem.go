package scoreboard

import (
	"fmt"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"time"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/ad"
	"github.com/mlalm-go/mlalm/internal/study/testproblem"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// Variation changes how a problem is put to the solver, but not its optimum.
type Variation struct {
	Seed uint64
	// Noise is the deviation of a normal error in each entry of a sample
	// gradient, in the original units.
	Noise float64
	// RelativeNoise adds to Noise this share of the largest entry of the gradient at the start.
	RelativeNoise float64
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
	// Hessian gives the solver the sparse Hessian of the Lagrangian.
	Hessian bool
	// MaxDuration is the solver's option.
	MaxDuration time.Duration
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

	entry Entry
	// The parts have replays of their own, so that a sample gradient does not pay for the constraints.
	replay, objective, constraints replay
	noise                          float64
	objectiveScale                 float64
	rowScales                      []float64
	units                          []float64 // the original x is units times the solver's
	original                       testproblem.Box
	point                          *mat.VecDense // scratch
}

// replay is what package ad builds from an entry, in the original units.
type replay interface {
	mlalm.Problem
	mlalm.Valuer
	mlalm.JacobianMultiplier
	mlalm.SparseJacobian
	mlalm.SparseHessian
}

// orNaN hands the solver a NaN where the replay has an error, since a formula can have no other fault.
func orNaN(dst []float64, err error) {
	if err != nil {
		floats.AddConst(math.NaN(), dst)
	}
}

// NewProblem compiles an entry. The variation's draws depend only on its seed
// and the entry's name.
func NewProblem(entry Entry, v Variation) (*Problem, error) {
	objectiveAlone, rowsAlone := entry, entry
	objectiveAlone.Equalities, objectiveAlone.Inequalities, rowsAlone.Objective = nil, nil, "0"
	var replays [3]replay
	for k, part := range []Entry{entry, objectiveAlone, rowsAlone} {
		model, err := part.model()
		if err != nil {
			return nil, err
		}
		built, _, err := ad.NewProblem(model)
		if err != nil {
			return nil, err
		}
		replays[k] = built.(replay)
	}
	n, m := len(entry.Start), len(entry.Equalities)+len(entry.Inequalities)
	p := &Problem{
		Box: testproblem.Cube(n, 0, 0), original: testproblem.Cube(n, 0, 0), Start: mat.NewVecDense(n, nil),
		entry: entry, replay: replays[0], objective: replays[1], constraints: replays[2],
		noise: v.Noise, point: mat.NewVecDense(n, nil),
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
	if v.RelativeNoise > 0 {
		start, slopes := mat.VecDenseCopyOf(p.Start), mat.NewVecDense(n, nil)
		p.Project(start)
		if err := p.objective.Gradient(slopes, p.restore(start), mlalm.Batch{}); err != nil {
			return nil, err
		}
		p.noise += v.RelativeNoise * slopes.Norm(math.Inf(1))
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
	orNaN(gradient, p.objective.Gradient(dst, p.restore(x), mlalm.Batch{}))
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
	orNaN(values, p.constraints.Constraints(dst, p.restore(x)))
	for i, scale := range p.rowScales {
		values[i] *= scale
	}
	return p.Fault
}

// Jacobian implements [mlalm.Problem].
func (p *Problem) Jacobian(dst *mat.Dense, x *mat.VecDense) error {
	err := p.constraints.Jacobian(dst, p.restore(x))
	for i, scale := range p.rowScales {
		row := dst.RawRowView(i)
		orNaN(row, err)
		for j, unit := range p.units {
			row[j] *= scale * unit
		}
	}
	return p.Fault
}

// Value returns the objective at the solver's x, in the original units. It is
// for the judge, and for peers that need it.
func (p *Problem) Value(x *mat.VecDense) float64 {
	value, _ := p.objective.Objective(p.restore(x), mlalm.Batch{}) // NaN with an error
	return value
}

// rows returns the constraints at the solver's x, in the original units.
func (p *Problem) rows(x *mat.VecDense) []float64 {
	values := make([]float64, len(p.rowScales))
	if len(values) > 0 {
		orNaN(values, p.constraints.Constraints(mat.NewVecDense(len(values), values), p.restore(x)))
	}
	return values
}

// excess returns how far a value of row i is from feasible.
func (p *Problem) excess(i int, value float64) float64 {
	if i < len(p.entry.Equalities) {
		return math.Abs(value)
	}
	return max(value, 0)
}

// Measure returns the objective and the largest violation at the solver's x,
// in the original units.
func (p *Problem) Measure(x *mat.VecDense) (objective, violation float64) {
	for i, value := range p.rows(x) {
		violation = max(violation, p.excess(i, value))
	}
	return p.Value(x), violation
}

// KKT returns the residuals without noise, in the units that the solver sees.
func (p *Problem) KKT(x, multipliers *mat.VecDense) (testproblem.Residuals, error) {
	gradient := mat.NewVecDense(x.Len(), nil)
	p.gradient(gradient, x, 0, nil)
	if len(p.rowScales) > 0 {
		w, pull := mat.VecDenseCopyOf(multipliers), mat.NewVecDense(x.Len(), nil)
		floats.Mul(w.RawVector().Data, p.rowScales)
		orNaN(pull.RawVector().Data, p.constraints.JacobianProduct(pull, p.restore(x), w))
		floats.Mul(pull.RawVector().Data, p.units)
		gradient.AddVec(gradient, pull)
	}
	r, err := testproblem.KKT(unconstrained{p}, p.Box, gradient, x, nil)
	for i, value := range p.rows(x) {
		value *= p.rowScales[i]
		r.Violation = math.Hypot(r.Violation, p.excess(i, value))
		if multiplier := multipliers.AtVec(i); i >= len(p.entry.Equalities) {
			r.Complementarity += multiplier * math.Abs(value)
			if multiplier < 0 {
				err = fmt.Errorf("the multiplier of inequality row %d is %v", i, multiplier)
			}
		}
	}
	return r, err
}

// unconstrained hides the rows from testproblem.KKT, which would form their dense Jacobian.
type unconstrained struct{ *Problem }

func (p unconstrained) Dims() (variables, equalities, inequalities int) { return len(p.units), 0, 0 }

// restore checks the solver's x and returns it in the original units.
func (p *Problem) restore(x *mat.VecDense) *mat.VecDense {
	values, point := x.RawVector().Data, p.point.RawVector().Data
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
		point[i] = value
	}
	return p.point
}
