package auto

import (
	"slices"

	"github.com/mlalm-go/mlalm/internal/solver/archive"
)

// Scales is what a run has learned that can start another.
type Scales struct {
	Variables, Constraints int

	form            form
	curvature       float64
	scale, hessian  []float64
	penalties, base []float64
}

// Scales returns a copy of what the run has learned, or nil if that is nothing.
func (m *Method) Scales() *Scales {
	if m.watch.restoring || m.metric.curvature == 0 {
		return nil
	}
	return &Scales{
		Variables: m.oracle.N, Constraints: m.oracle.M, form: m.form, curvature: m.metric.curvature,
		scale: slices.Clone(m.metric.scale), hessian: slices.Clone(m.metric.hessian),
		penalties: slices.Clone(m.term.Penalties), base: slices.Clone(m.penalties.base),
	}
}

// applyScales adopts scales, unless they were learned for another form of step.
func (m *Method) applyScales(s *Scales) {
	b := &m.metric
	if s.form != m.form || (s.scale != nil && !m.set.isBox()) || slices.Contains(s.base, 0) {
		return
	}
	b.curvature = s.curvature
	b.setScale(slices.Clone(s.scale))
	copy(b.hessian, s.hessian)
	copy(m.penalties.base, s.base)
	for i, beta := range s.penalties {
		// A penalty raised for the last digits would be too stiff at the start.
		m.term.Penalties[i] = min(beta, 100*s.base[i])
	}
	m.measureSize()
	m.measureStrength()
	m.radius = b.size
}

// Archive lists the state to store.
func (m *Method) Archive(a *archive.Archive) {
	n := m.oracle.N
	archive.Count(a, "auto.form", &m.form)
	a.Bool("auto.escalated", &m.escalated)
	a.Bool("auto.sampledConstraints", &m.sampling.constraints)
	a.Bool("set.regularized", &m.set.regularized)
	a.Bool("set.whole", &m.set.whole)
	a.Optional("set.lower", &m.set.lower, n)
	a.Optional("set.upper", &m.set.upper, n)
	if a.Restoring() {
		small, few := m.affordable()
		fits := m.form == linearized || (m.form == gaussNewton && few) || (m.form == dense && small)
		if a.Require(fits, "auto.form"); !fits {
			return
		}
		a.Require(!m.sampling.constraints || m.oracle.CanSample(), "auto.sampledConstraints")
		m.allocate()
	}
	a.Floats("x", m.here.x)
	if m.tracksRows() {
		a.Floats("constraints.values", m.here.Values)
		a.Floats("constraints.rows", m.here.Rows)
	} else {
		m.here.Archive(a, n)
	}
	a.Floats("pull", m.here.pull)
	a.Floats("multipliers", m.term.Multipliers)
	a.Floats("penalties", m.term.Penalties)
	a.Float("auto.radius", &m.radius)
	a.Floats("auto.credit", m.credit[:])
	m.plan.archive(a)
	m.sampling.archive(a)
	m.metric.archive(a, n)
	m.penalties.archive(a)
	m.watch.archive(a)
}

func (p *plan) archive(a *archive.Archive) {
	a.Floats("plan.move", p.Move)
	a.Floats("plan.change", p.Change)
	a.Floats("plan.weights", p.Weights)
	a.Floats("plan.target", p.target)
	a.Several("plan.figures", &p.length, &p.energy, &p.slope, &p.hChange, &p.stepSize)
}

func (f *filter) archive(a *archive.Archive, name string) {
	a.Several(name, &f.variance, &f.noise, &f.forgetting, &f.age)
	a.Bool(name, &f.anchored)
}

func (s *sampling) archive(a *archive.Archive) {
	archive.Count(a, "sampling.source", &s.source)
	archive.Count(a, "sampling.size", &s.size)
	archive.Count(a, "sampling.nextProbe", &s.nextProbe)
	archive.Count(a, "sampling.anchoredAt", &s.anchoredAt)
	a.Require(s.source <= fullSum && s.size > 0, "sampling.size")
	a.Bool("sampling.noFullData", &s.noFullData)
	a.Several("sampling.figures", &s.scaledNoise, &s.pastNoise, &s.pastResidual, &s.objective)
	a.Floats("momentum", s.gradient.value)
	s.gradient.archive(a, "momentum.filter")
	if s.constraints {
		s.sampled.pull.archive(a, "pull.filter")
		a.Float("pull.share", &s.sampled.share)
		for i := range s.sampled.values {
			s.sampled.values[i].archive(a, "values.filters")
		}
		for i := range s.sampled.jacobian.rows {
			r := &s.sampled.jacobian.rows[i]
			r.archive(a, "rows.filters")
			a.Several("rows.figures", &r.scaledNoise, &r.swing, &r.probe.noise, &r.probe.total)
		}
	}
}

func (b *metric) archive(a *archive.Archive, n int) {
	a.Optional("metric.scale", &b.scale, n)
	b.setScale(b.scale)
	a.Floats("metric.hessian", b.hessian)
	a.Bool("metric.rough", &b.rough)
	a.Several("metric.figures", &b.curvature, &b.extent, &b.size, &b.strength,
		&b.bend, &b.swing, &b.objectiveSwing, &b.probe.noise, &b.probe.total,
		&b.alternation, &b.short[0], &b.short[1], &b.short[2])
}

func (p *penalties) archive(a *archive.Archive) {
	a.Floats("penalties.norms", p.norms)
	a.Floats("penalties.base", p.base)
	a.Floats("penalties.residual", p.residual)
	a.Floats("penalties.slow", p.slow)
	a.Several("penalties.figures", &p.boost, &p.violation)
	archive.Count(a, "penalties.tight", &p.tight)
	archive.Count(a, "penalties.waiting", &p.waiting)
}

func (w *watch) archive(a *archive.Archive) {
	archive.Count(a, "watch.verdict", &w.verdict)
	a.Require(w.verdict <= Diverged, "watch.verdict")
	for _, count := range []*int{&w.idle, &w.resets, &w.blocked, &w.stuck, &w.nudges, &w.polishFrom} {
		archive.Count(a, "watch.counts", count)
	}
	a.Bool("watch.restoring", &w.restoring)
	a.Bool("watch.nudging", &w.nudging)
	a.Several("watch.estimate", &w.estimate.Stationarity, &w.estimate.Violation, &w.estimate.Complementarity)
	a.Several("watch.figures", &w.origin, &w.milestone, &w.best, &w.lastViolation, &w.goal, &w.firstGradient)
	a.Bool("watch.polishing", &w.polishing)
	archive.Count(a, "watch.polishSamples", &w.polishSamples)
	a.Several("watch.caution", &w.caution, &w.windowVariance, &w.lastVariance, &w.windowSignal)
}
