package difference

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// Plateau is for an objective whose gradient at x has come out as zero, as that
// of a staircase does everywhere. It looks along each variable for a lower value,
// as far as twice the variable's size or 2, and adds the slope of the nearest to
// grad. So a flat stretch passes for a minimum only if there is none.
func (w *Workspace) Plateau(grad, x []float64, s *Scheme, f func(x []float64) float64) {
	const nearest, farthest = 1e-3, 2 // of the size
	w.x, w.probes = x, 1
	s.sizes(w.reach, x)
	base := f(x)
	for j, size := range w.reach {
	ladder:
		for length := nearest * size; length <= farthest*max(size, 1); length *= 2 {
			for _, side := range [...]float64{1, -1} {
				w.shift(w.probe, j, side*length)
				w.probes++
				value := f(w.probe)
				if squares := kernel.SquaredDistance(w.probe, x); value < base-roughness*epsilon*math.Abs(base) && squares > 0 {
					kernel.Axpy(w.probe, -1, x)
					kernel.Axpy(grad, (value-base)/squares, w.probe)
					break ladder
				}
			}
		}
	}
	s.Probes.Add(w.probes)
}
