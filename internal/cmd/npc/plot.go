package main

import (
	"fmt"

	"github.com/mlalm-go/mlalm/internal/models/modelfile"
	"github.com/mlalm-go/mlalm/internal/support/chart"
)

// history holds the points of the plot. They are exact, as the solver's own
// figures come from batches and would show mostly noise.
type history []point

type point struct {
	Iteration int              `json:"iteration"`
	Objective modelfile.Number `json:"objective"`
	Violation modelfile.Number `json:"violation"`
}

// wants spaces the points 5% apart, since each costs a pass over the data.
func (h history) wants(iteration int) bool {
	if len(h) == 0 {
		return true
	}
	last := h[len(h)-1].Iteration
	return iteration > last+last/20
}

func (h *history) add(iteration int, s *modelfile.Scores) {
	*h = append(*h, point{iteration, s.Objective, s.Violation})
}

func (h history) figure(m *modelfile.Model) *chart.Figure {
	var iterations, objectives, violations []float64
	for _, p := range h {
		iterations = append(iterations, float64(p.Iteration))
		objectives = append(objectives, float64(p.Objective))
		violations = append(violations, float64(p.Violation))
	}
	const longRun = 100 // iterations, past which a linear axis would crowd the early ones
	long := m.Iterations > longRun
	objective, violation := "mean loss", "largest rate above its limit"
	if m.Network == nil {
		objective, violation = "loss of class "+m.Classes[0], fmt.Sprintf("largest loss above %g", m.Bound)
	}
	return &chart.Figure{
		Title: fmt.Sprintf("%s after %d iterations", m.Status, m.Iterations),
		Panels: []chart.Panel{{
			Title: "Objective", XLabel: "iteration", YLabel: objective, LogX: long, LogY: true,
			Curves: []chart.Curve{{X: iterations, Y: objectives, Markers: !long}},
		}, {
			Title: "Violation", XLabel: "iteration", YLabel: violation, LogX: long, LogY: true,
			Curves: []chart.Curve{{X: iterations, Y: violations, Markers: !long}},
		}},
	}
}
