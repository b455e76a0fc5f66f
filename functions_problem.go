package mlalm

import (
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/solver/oracle"
	"github.com/mlalm-go/mlalm/internal/solver/plain"
)

// problemOf gives p the interfaces whose mere presence tells the solver something.
func problemOf(p *plain.Problem) Problem {
	base := functionProblem{p}
	switch samples, fuses := p.Samples(), p.Fuses(); {
	case samples && fuses:
		return struct {
			functionProblem
			samplingMethods
			fusedMethod
		}{base, samplingMethods{p}, fusedMethod{p}}
	case samples:
		return struct {
			functionProblem
			samplingMethods
		}{base, samplingMethods{p}}
	case fuses:
		return struct {
			functionProblem
			fusedMethod
		}{base, fusedMethod{p}}
	}
	return base
}

// functionProblem is what every Problem from NewProblem has. A method that takes
// a batch serves an interface only once it is restated for the public [Batch].
type functionProblem struct{ *plain.Problem }

func (f functionProblem) Gradient(dst, x *mat.VecDense, batch Batch) error {
	return f.Problem.Gradient(dst, x, oracle.Batch(batch))
}

func (f functionProblem) Objective(x *mat.VecDense, batch Batch) (float64, error) {
	return f.Problem.Objective(x, oracle.Batch(batch))
}

func (f functionProblem) Parts() (Regularizer, Set) {
	parts := f.Problem.Parts()
	return parts.Regularizer, parts.Set
}

func (f functionProblem) functions() *plain.Problem { return f.Problem }

// functionsOf returns what NewProblem made p from, or nil if it did not.
func functionsOf(p Problem) *plain.Problem {
	if built, ok := p.(interface{ functions() *plain.Problem }); ok {
		return built.functions()
	}
	return nil
}

type samplingMethods struct{ p *plain.Problem }

func (s samplingMethods) SampleConstraints(dst, x *mat.VecDense, batch Batch) error {
	return s.p.SampleConstraints(dst, x, oracle.Batch(batch))
}

func (s samplingMethods) SampleJacobianProduct(dst, x, w *mat.VecDense, batch Batch) error {
	return s.p.SampleJacobianProduct(dst, x, w, oracle.Batch(batch))
}

type fusedMethod struct{ p *plain.Problem }

func (f fusedMethod) SampleLagrangian(grad, values, x *mat.VecDense, weight float64, w *mat.VecDense, batch Batch) error {
	return f.p.SampleLagrangian(grad, values, x, weight, w, oracle.Batch(batch))
}
