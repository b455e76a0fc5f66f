package subproblem

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// Primal minimises the piecewise quadratic model over a box, by Newton steps
// on one face after another with an exact line search.
type Primal struct {
	Hessian      []float64 // B, n by n and positive definite
	Lower, Upper []float64 // bounds on d, which hold 0

	slope, direction, curved []float64
	rate                     []float64 // J·direction
	held                     []bool
	free, active             []int
	columns, system, reduced []float64
}

// NewPrimal returns a solver for n variables and m constraints.
func NewPrimal(n, m int) *Primal {
	vector := func(length int) []float64 { return make([]float64, length) }
	return &Primal{
		Hessian: vector(n * n), Lower: vector(n), Upper: vector(n),
		slope: vector(n), direction: vector(n), curved: vector(n), rate: vector(m),
		held: make([]bool, n), free: make([]int, 0, n), active: make([]int, 0, m),
		columns: vector(n * m), system: vector(n * n), reduced: vector(n),
	}
}

// Solve improves step.Move, which must lie in the box, to the minimiser.
func (p *Primal) Solve(step *Step, model *Model) {
	d := step.Move
	var gained float64
	settled := true // d is the minimiser on its face, so bounds may be released
	for round := 0; ; round++ {
		p.evaluate(step, model)
		if released := p.holdBounds(d, settled); (settled && round > 0 && !released) || round > 20+3*(len(d)+len(model.Values)) {
			return
		}
		p.newton(step, model)
		descent := -dot(p.slope, p.direction)
		if !(descent > 1e-10*gained) {
			if settled {
				return
			}
			settled = true
			continue
		}
		reach, blocker := p.reach(d)
		length, samePiece := p.search(step, model, descent, reach)
		gained += length * descent
		kernel.Axpy(d, length, p.direction)
		kernel.Clip(d, p.Lower, p.Upper)
		if length == reach {
			if d[blocker] = p.Upper[blocker]; p.direction[blocker] < 0 {
				d[blocker] = p.Lower[blocker]
			}
		}
		settled = samePiece && length < reach
	}
}

// evaluate sets the step's Change and Weights, and the model's slope there.
func (p *Primal) evaluate(step *Step, model *Model) {
	kernel.MatVec(p.slope, p.Hessian, step.Move)
	kernel.Axpy(p.slope, 1, model.Gradient)
	if len(model.Values) == 0 {
		return
	}
	kernel.MatVec(step.Change, model.Rows, step.Move)
	for i, c := range model.Values {
		step.Weights[i] = model.Term.Weight(i, c+step.Change[i])
	}
	kernel.AddMatTVec(p.slope, model.Rows, step.Weights)
}

// holdBounds marks the variables that stay on their bounds, and reports
// whether it let one go.
func (p *Primal) holdBounds(d []float64, release bool) (released bool) {
	for j, value := range d {
		atLower, atUpper := value <= p.Lower[j], value >= p.Upper[j]
		leaves := release && atLower != atUpper && p.slope[j] != 0 && atLower == (p.slope[j] < 0)
		p.held[j] = (atLower || atUpper) && !leaves
		released = released || leaves
	}
	return released
}

// newton sets the direction to the Newton step in the free variables, holding
// again any released variable that it would push out of the box.
func (p *Primal) newton(step *Step, model *Model) {
	p.active = p.active[:0]
	for i, w := range step.Weights {
		if model.Term.Active(i, w) {
			p.active = append(p.active, i)
		}
	}
	for again := true; again; {
		p.free = p.free[:0]
		for j, held := range p.held {
			if !held {
				p.free = append(p.free, j)
			}
		}
		p.assemble(model)
		solveDefinite(p.system, p.reduced[:len(p.free)])
		clear(p.direction)
		again = false
		for a, j := range p.free {
			move := p.reduced[a]
			p.direction[j] = move
			if (move < 0 && step.Move[j] <= p.Lower[j]) || (move > 0 && step.Move[j] >= p.Upper[j]) {
				p.held[j], again = true, true
			}
		}
	}
}

// assemble forms B + JᵀβJ and the negated slope, on the free variables and active rows.
func (p *Primal) assemble(model *Model) {
	n, free, active := len(p.slope), len(p.free), len(p.active)
	for k, i := range p.active {
		root, row := math.Sqrt(model.Term.Penalties[i]), model.Rows[i*n:(i+1)*n]
		for a, j := range p.free {
			p.columns[a*active+k] = root * row[j]
		}
	}
	for a, j := range p.free {
		row := p.system[a*free : a*free+a+1]
		if active == 0 {
			clear(row)
		} else {
			kernel.MatVec(row, p.columns[:(a+1)*active], p.columns[a*active:(a+1)*active])
		}
		hessian := p.Hessian[j*n : (j+1)*n]
		for b, k := range p.free[:a+1] {
			row[b] += hessian[k]
		}
		p.reduced[a] = -p.slope[j]
	}
}

// reach returns how far d can follow the direction, and the variable that stops it.
func (p *Primal) reach(d []float64) (length float64, blocker int) {
	length = math.Inf(1)
	for j, move := range p.direction {
		bound := p.Upper[j]
		if move < 0 {
			bound = p.Lower[j]
		}
		if move != 0 && (bound-d[j])/move < length {
			length, blocker = (bound-d[j])/move, j
		}
	}
	return length, blocker
}

// search returns the minimiser along the direction, up to reach, and whether
// the same rows are active there. The derivative is piecewise linear and
// rising, so a bracketed Newton iteration ends in a few rounds.
func (p *Primal) search(step *Step, model *Model, descent, reach float64) (length float64, samePiece bool) {
	if len(model.Values) > 0 {
		kernel.MatVec(p.rate, model.Rows, p.direction)
	}
	term := model.Term
	weight := func(i int) float64 { return term.Weight(i, model.Values[i]+step.Change[i]+length*p.rate[i]) }
	length, samePiece = min(1, reach), true
	for i := term.Equalities; i < len(p.rate) && samePiece; i++ {
		samePiece = (weight(i) > 0) == (step.Weights[i] > 0)
	}
	if samePiece {
		return length, true
	}
	kernel.MatVec(p.curved, p.Hessian, p.direction)
	bend := dot(p.curved, p.direction)
	low, high := 0.0, reach
	for range 50 {
		derivative, second := length*bend-descent, bend
		for i, rate := range p.rate {
			w := weight(i)
			derivative += (w - step.Weights[i]) * rate
			if term.Active(i, w) {
				second += term.Penalties[i] * rate * rate
			}
		}
		if math.Abs(derivative) <= 1e-9*descent || (derivative < 0 && length == reach) {
			break
		}
		if derivative < 0 {
			low = length
		} else {
			high = length
		}
		if length = min(length-derivative/second, reach); !(length > low && length <= high) {
			length = min((low+high)/2, 2*low+1)
		}
	}
	return length, false
}
