package certify

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// Gauge measures stationarity through the problem's Prox and Project.
//
// The gradient mapping |x - prox(x - γ·force)|/γ rises to the distance from
// force + ∂h(x) to the negated normal cone as γ falls to 0. A gauge takes γ as
// small as rounding allows.
type Gauge struct {
	oracle       *oracle.Oracle
	point, image []float64
}

// NewGauge returns a gauge for o's problem.
func NewGauge(o *oracle.Oracle) *Gauge {
	return &Gauge{oracle: o, point: make([]float64, o.N), image: make([]float64, o.N)}
}

// Stationarity returns the residual of force + ∂h at x, resolved to well below tolerance.
func (g *Gauge) Stationarity(x, force []float64, tolerance float64) float64 {
	return g.mapping(x, force, tolerance, true)
}

// SetStationarity is [Gauge.Stationarity] without h.
func (g *Gauge) SetStationarity(x, force []float64, tolerance float64) float64 {
	return g.mapping(x, force, tolerance, false)
}

func (g *Gauge) mapping(x, force []float64, tolerance float64, regularized bool) float64 {
	const epsilon = 0x1p-52
	size, strength := math.Sqrt(kernel.Dot(x, x)), math.Sqrt(kernel.Dot(force, force))
	if !(strength < math.Inf(1)) {
		return math.NaN()
	}
	step := 1e-4
	if size > 0 {
		step = min(step, 1e-4*size/strength)
	}
	step = min(1, max(step, 1e3*epsilon*size/tolerance, 1e-100))
	kernel.AxpyTo(g.point, x, -step, force)
	copy(g.image, g.point)
	if regularized {
		g.oracle.JointProx(g.image, g.point, step)
	} else {
		g.oracle.Project(g.image)
	}
	var sum float64
	for j, image := range g.image {
		residual := (x[j] - image) / step
		if image == g.point[j] {
			residual = force[j] // free of the rounding in x, which can hide it altogether
		}
		sum += residual * residual
	}
	return math.Sqrt(sum)
}
