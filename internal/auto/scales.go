package auto

import (
	"slices"

	"github.com/mlalm-go/mlalm/internal/auto/dual"
	"github.com/mlalm-go/mlalm/internal/auto/metric"
)

// Scales is what a run has learned that can start another.
type Scales struct {
	Variables, Constraints int

	form          form
	curvature     float64
	units, matrix []float64
	penalties     dual.Memory
}

func (c *curved) Scales() *Scales {
	if c.watch.Restoring || c.trend == nil {
		return nil
	}
	s := &Scales{Variables: c.Oracle.N, Constraints: c.Oracle.M, form: c.form, curvature: c.trend.Metric.Curvature(), units: c.Units.Copy()}
	if bfgs, isDense := c.trend.Metric.(*metric.BFGS); isDense {
		s.matrix = slices.Clone(bfgs.Matrix)
	}
	if rule, remembers := c.rule.(dual.Rememberer); remembers {
		s.penalties = rule.Remember()
	}
	return s
}

// recall adopts scales, unless they were learned for another form of step.
func (c *curved) recall(s *Scales) error {
	if s.form != c.form || !(s.curvature > 0) {
		return nil
	}
	metric.Adopt(c.State, slices.Clone(s.units))
	c.trend.Metric.Reset(min(1, c.firstCurvature) * s.curvature) // a Hessian brings its own
	if bfgs, isDense := c.trend.Metric.(*metric.BFGS); isDense {
		copy(bfgs.Matrix, s.matrix)
	}
	if rule, remembers := c.rule.(dual.Rememberer); remembers {
		rule.Recall(s.penalties)
	}
	c.search.Reset(1 / c.search.First)
	if err := c.Constraints.Measure(); err != nil {
		return err
	}
	return c.reassess()
}
