package baseline

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// subproblem is one step d of a level-constrained method:
//
//	minimise G'd + γ|d|²/2 + h(x+d) over x+d in X,
//	subject to p_i = r_i + a_i'd + L_i|d|²/2 <= 0.
type subproblem struct {
	run        *run
	curvature  float64       // γ
	curvatures []float64     // L
	gradient   *mat.VecDense // G
	slacks     []float64     // r = c(x) - levels, below 0
	rows       *mat.Dense    // a

	multipliers *mat.VecDense // kept from step to step, as is dualStep
	dualStep    float64
	point, move *mat.VecDense // x+d and d
}

func newSubproblem(r *run, m Levels) *subproblem {
	return &subproblem{
		run: r, curvature: m.Curvature, curvatures: slices.Clone(m.ConstraintCurvatures),
		gradient: r.vector(), slacks: make([]float64, r.inequalities), rows: mat.NewDense(r.inequalities, r.n, nil),
		multipliers: mat.NewVecDense(r.inequalities, nil), dualStep: 1, point: r.vector(), move: r.vector(),
	}
}

// advance takes one step from run.X, where the run must be linearized, and
// leaves it linearized at the new point.
func (s *subproblem) advance(levels []float64) error {
	r := s.run
	floats.SubTo(s.slacks, data(r.values), levels)
	s.rows.Copy(r.jacobian)
	for {
		s.maximiseDual()
		s.shorten()
		if err := r.linearize(s.point); err != nil {
			return err
		}
		bounded := true
		for i, value := range data(r.values) {
			if value > levels[i]*(1-1e-3) { // the margin allows for rounding, and is still feasible
				s.curvatures[i] *= 2
				bounded = false
			}
		}
		if bounded {
			return r.report(s.point)
		}
	}
}

// minimise sets point and move to the Lagrangian's minimiser for multipliers y,
// and bounds to p there, which is the dual's gradient.
func (s *subproblem) minimise(bounds, y *mat.VecDense) {
	step := 1 / (s.curvature + floats.Dot(data(y), s.curvatures))
	s.move.MulVec(s.rows.T(), y)
	s.move.AddVec(s.move, s.gradient)
	s.point.AddScaledVec(s.run.X, -step, s.move)
	s.run.prox(s.point, step)
	s.move.SubVec(s.point, s.run.X)
	bounds.MulVec(s.rows, s.move)
	floats.Add(data(bounds), s.slacks)
	floats.AddScaled(data(bounds), mat.Dot(s.move, s.move)/2, s.curvatures)
}

// maximiseDual runs accelerated projected ascent with restarts. It backtracks
// on the change in gradient, as a Problem gives no values of h.
func (s *subproblem) maximiseDual() {
	const rounds, accuracy = 2000, 1e-4 // relative to the largest slack
	tolerance := accuracy * -floats.Min(s.slacks)
	y := s.multipliers
	vector := func() *mat.VecDense { return mat.VecDenseCopyOf(y) }
	ahead, next, aheadBounds, nextBounds := vector(), vector(), vector(), vector()
	age := 0.0
	for range rounds {
		s.minimise(aheadBounds, ahead)
		for {
			for i, value := range data(ahead) {
				next.SetVec(i, max(0, value+s.dualStep*aheadBounds.AtVec(i)))
			}
			s.minimise(nextBounds, next)
			var length, bend float64
			for i, value := range data(next) {
				change := value - ahead.AtVec(i)
				length += change * change
				bend += change * (aheadBounds.AtVec(i) - nextBounds.AtVec(i))
			}
			if !(bend*s.dualStep > length) {
				break
			}
			s.dualStep /= 2
		}
		var residual, progress float64
		for i, value := range data(next) {
			progress += (value - ahead.AtVec(i)) * (value - y.AtVec(i))
			if bound := nextBounds.AtVec(i); value > 0 || bound > 0 {
				residual = max(residual, math.Abs(bound))
			}
		}
		if age++; progress < 0 {
			age = 0
		}
		for i, value := range data(next) {
			ahead.SetVec(i, max(0, value+age/(age+3)*(value-y.AtVec(i))))
		}
		y.CopyVec(next)
		if !(residual > tolerance) {
			return
		}
		s.dualStep *= 1.05
	}
}

// shorten scales the move back until every bound holds, since the dual is
// solved only approximately.
func (s *subproblem) shorten() {
	fraction, length := 1.0, mat.Dot(s.move, s.move)
	for i, slack := range s.slacks {
		slope, bend := floats.Dot(s.rows.RawRowView(i), data(s.move)), s.curvatures[i]*length
		if slack = min(slack, 0); slack+slope+bend/2 > 0 {
			fraction = min(fraction, (math.Sqrt(slope*slope-2*bend*slack)-slope)/bend)
		}
	}
	s.point.AddScaledVec(s.run.X, fraction, s.move)
	s.run.problem.Project(s.point)
}
