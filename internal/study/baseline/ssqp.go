package baseline

import (
	"fmt"
	"math"

	"github.com/mlalm-go/mlalm"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// SSQP is the stochastic SQP method of Berahas, Curtis, Robinson and Zhou
// (2021), with H = I, for equalities alone: no set and no regularizer.
type SSQP struct {
	StepScale, StepDecay float64 // β_k = StepScale/(k+1)^StepDecay
	BatchSize            int
}

// The defaults of the authors' code.
const (
	firstMeritWeight = 0.1  // τ
	firstRatio       = 1.0  // ξ
	reduction        = 0.1  // σ
	shrink           = 0.01 // ε
	stepSpread       = 1e4  // θ
	parameterFloor   = 1e-12
	probeLength      = 1e-4
	regularization   = 1e-8
)

// probePeriod is the number of iterations between estimates of the Lipschitz
// constants. One estimate at a far start would keep every step short.
const probePeriod = 100

// sqp is the state of an SSQP run.
type sqp struct {
	SSQP
	run                            *run
	gradient, direction            *mat.VecDense
	meritWeight, ratio             float64 // τ and ξ
	lipschitz, constraintLipschitz float64 // L and Γ
}

func (m SSQP) iterate(r *run) error {
	if r.inequalities > 0 || r.equalities == 0 || r.equalities > r.n {
		return fmt.Errorf("%w: SSQP needs 1 to n equalities and takes no inequalities", ErrOutsideClass)
	}
	if !unconstrainedProx(r) {
		return fmt.Errorf("%w: SSQP takes no set and no regularizer", ErrOutsideClass)
	}
	if err := requirePositive("SSQP's StepScale and BatchSize", m.StepScale, float64(m.BatchSize)); err != nil {
		return err
	}
	s := sqp{SSQP: m, run: r, gradient: r.vector(), direction: r.vector(), meritWeight: firstMeritWeight, ratio: firstRatio}
	x := r.vector()
	for k := 0; ; k++ {
		if err := r.gradient(s.gradient, r.X, m.BatchSize); err != nil {
			return err
		}
		if err := r.linearize(r.X); err != nil {
			return err
		}
		if err := s.findDirection(); err != nil {
			return err
		}
		violation := r.values.Norm(1)
		if k%probePeriod == 0 {
			if err := s.probe(); err != nil {
				return err
			}
		}
		x.AddScaledVec(r.X, s.stepLength(m.StepScale/math.Pow(float64(k+1), m.StepDecay), violation), s.direction)
		if err := r.report(x); err != nil {
			return err
		}
	}
}

// unconstrainedProx reports whether the prox leaves far points on both sides unmoved.
func unconstrainedProx(r *run) bool {
	for _, far := range []float64{-1e9, 1e9} {
		point := r.vector()
		floats.AddConst(far, data(point))
		moved := mat.VecDenseCopyOf(point)
		if r.prox(moved, 1e9); !mat.Equal(moved, point) {
			return false
		}
	}
	return true
}

// findDirection solves JJᵀy = c - Jg, and sets d = -g - Jᵀy.
func (s *sqp) findDirection() error {
	r := s.run
	var gram mat.SymDense
	var factor mat.Cholesky
	if gram.SymOuterK(1, r.jacobian); !factor.Factorize(&gram) || factor.Cond() > mat.ConditionTolerance {
		ridge := regularization * max(1, gram.Trace())
		for i := range r.equalities {
			gram.SetSym(i, i, gram.At(i, i)+ridge)
		}
		if !factor.Factorize(&gram) {
			return mlalm.ErrDiverged
		}
	}
	var y mat.VecDense
	y.MulVec(r.jacobian, s.gradient)
	y.SubVec(r.values, &y)
	if err := factor.SolveVecTo(&y, &y); err != nil {
		return fmt.Errorf("%w: %w", mlalm.ErrDiverged, err)
	}
	s.direction.CopyVec(s.gradient)
	r.addRows(s.direction, data(&y))
	s.direction.ScaleVec(-1, s.direction)
	return nil
}

// probe estimates L and Γ over a short random move, on the batch just drawn.
func (s *sqp) probe() error {
	r := s.run
	point, gradient, jacobian := r.vector(), r.vector(), mat.DenseCopyOf(r.jacobian)
	for i := range r.n {
		point.SetVec(i, r.random.NormFloat64())
	}
	point.AddScaledVec(r.X, probeLength/point.Norm(2), point)
	if err := r.repeatGradient(gradient, point, s.BatchSize); err != nil {
		return err
	}
	if err := r.linearize(point); err != nil {
		return err
	}
	s.lipschitz, s.constraintLipschitz = floats.Distance(data(gradient), data(s.gradient), 2)/probeLength, parameterFloor
	for i := range r.equalities {
		s.constraintLipschitz += floats.Distance(jacobian.RawRowView(i), r.jacobian.RawRowView(i), 2) / probeLength
	}
	return nil
}

// stepLength updates τ and ξ, and returns the step for the scale β_k and |c|₁.
func (s *sqp) stepLength(scale, violation float64) float64 {
	slope, length := mat.Dot(s.gradient, s.direction), mat.Dot(s.direction, s.direction)
	if length == 0 {
		return 0
	}
	lower := func(parameter *float64, trial float64) {
		if *parameter > trial {
			*parameter = max((1-shrink)*trial, parameterFloor)
		}
	}
	// With c = 0 this sum is 0 too, so only more than rounding error may lower τ.
	if rise := slope + length; violation > 0 && rise > 1e-12*mat.Dot(s.gradient, s.gradient) {
		lower(&s.meritWeight, (1-reduction)*violation/rise)
	}
	decrease := violation - s.meritWeight*(slope+length/2)
	lower(&s.ratio, decrease/(s.meritWeight*length))

	curvature := s.meritWeight*s.lipschitz + s.constraintLipschitz
	least := scale * s.ratio * s.meritWeight / curvature
	clamp := func(step float64) float64 { return min(max(step, least), least+stepSpread*scale*scale) }
	long := scale * decrease / (curvature * length)
	if clamp(long) < 1 {
		return clamp(long)
	}
	return max(1, clamp(long-4*violation/(curvature*length)))
}
