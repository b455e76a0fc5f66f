package auto

import (
	"cmp"
	"fmt"
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/certify"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// Verdict is a reason to end a run that has not converged.
type Verdict int

// The verdicts.
const (
	Undecided  Verdict = iota
	Stalled            // no step makes progress
	Infeasible         // the point is stationary for problem (2), and violated
	Unbounded          // feasible points run off to infinity
	Diverged           // infeasible ones do
)

// watch follows a run's progress over many iterations.
type watch struct {
	estimate  certify.Residuals
	verdict   Verdict
	origin    float64 // |x| after the first iteration, with a floor of 1
	milestone float64 // |x| when everything was last measured afresh

	best    float64 // the least largest residual since the last change of phase
	idle    int     // iterations since then that gained nothing above rounding
	blocked int     // iterations in a row that found no finite trial point
	resets  int     // of the metric, since the last gain

	// Multiplier updates in a row, or iterations while restoring, that left the violation as it was.
	stuck         int
	lastViolation float64

	// While restoring, the method minimises the violation alone.
	restoring, nudging bool
	nudges             int
	goal               float64 // the violation at which it ends; lower each time

	polishing     bool
	polishFrom    int     // the first iteration that met the tolerance
	polishSamples int64   // the sample count at which polishing ends
	firstGradient float64 // |v| at the start

	// caution multiplies the damping while the estimate's error fails to fall.
	caution                      float64
	windowVariance, lastVariance float64
	windowSignal                 float64
}

// Verdict returns the reason to end the run, if there is one.
func (m *Method) Verdict() Verdict { return m.watch.verdict }

// noteUpdate counts multiplier updates that do not move the violation.
func (m *Method) noteUpdate() {
	w := &m.watch
	violation := w.estimate.Violation
	if w.stuck++; !((math.Abs(violation-w.lastViolation) < 0.05*violation || (m.sampling.constraints && violation > 0.8*w.lastViolation)) && m.violated()) {
		w.stuck = 0
	}
	w.lastViolation = violation
}

// violated reports a violation that neither tolerance, noise nor rounding explains.
func (m *Method) violated() bool {
	estimate, noise := m.Estimate()
	if estimate.Violation <= m.Tolerance().Violation+5*noise.Violation {
		return false
	}
	return m.violatedBeyond(1e4 * epsilon)
}

// violatedBeyond reports whether any constraint is violated by that share of its terms.
func (m *Method) violatedBeyond(share float64) bool {
	for i, c := range m.here.Values {
		if math.Abs(penalty.Excess(i, m.term.Equalities, c)) > share*m.magnitude(i) {
			return true
		}
	}
	return false
}

// review looks for a change of phase or a verdict after iteration t.
func (m *Method) review(t int, result *outcome) error {
	w := &m.watch
	if w.blocked++; result.blocked == nil {
		w.blocked = 0
	} else if w.blocked == 3 {
		return fmt.Errorf("however short, %w (if the domain ends here, give it as the set)", result.blocked)
	}
	m.adjustCaution(t)
	m.reviewPolish(t)
	if done, err := m.reviewGrowth(); done {
		return err
	}
	if done, err := m.escalate(t); done {
		return err
	}
	level := w.estimate.Largest()
	if w.restoring {
		level = w.estimate.Stationarity
	}
	_, noise := m.Estimate()
	quiet := noise.Largest() <= 1e-3*level || (w.restoring && !m.sampling.constraints)
	switch {
	case level < 0.9*w.best || w.best == 0:
		w.best, w.idle, w.resets = level, 0, 0
	case !quiet:
		w.idle = 0
	case result.negligible || result.fraction*m.plan.length < m.tinyStep():
		w.idle++
	case m.form != dense: // spectral steps vary so much in length that only an unbroken run counts
		w.idle = 0
	}
	patience, mostStuck := 40, 8
	if m.form != dense {
		patience = 400 + t/8
	}
	if m.form == linearized && !m.sampling.constraints {
		mostStuck = 24 // as many as raise β by the same factor
	}
	idle := w.idle >= patience || (w.idle >= 5 && !result.moved)
	switch {
	case w.restoring:
		return m.reviewRestoration(idle)
	case w.stuck >= mostStuck || (idle && w.resets > 0 && m.violated() && m.penalties.boost < 6):
		return m.changePhase(true)
	case idle && w.resets >= 3:
		w.verdict = Stalled
	case idle || (!result.moved && m.plan.length > 1e-8*m.metric.size && w.resets == 0):
		w.idle = 0
		w.resets++
		m.adoptWeights()
		return m.recalibrate(nil)
	}
	return nil
}

// tinyStep is the length below which steps that gain nothing count as idle.
func (m *Method) tinyStep() float64 {
	if m.form == dense {
		return 1e-9 * m.metric.size
	}
	return 1e-13 * m.metric.size
}

// reviewGrowth starts afresh each time x has grown a hundredfold, as nothing
// measured so far away still holds, and gives a verdict once the start is lost
// in rounding. It reports whether it did either.
func (m *Method) reviewGrowth() (bool, error) {
	w, norm := &m.watch, m.metric.extent
	if m.metric.scale != nil {
		norm = math.Sqrt(kernel.Dot(m.here.x, m.here.x))
	}
	if w.origin == 0 {
		w.origin, w.milestone = max(norm, 1), max(norm, 1)
	}
	switch {
	case norm > 1e15*w.origin && !m.violatedBeyond(1e-6):
		w.verdict = Unbounded
		return true, nil
	case norm > 1e25*w.origin:
		w.verdict = Diverged
		return true, nil
	case norm > 1e15*w.origin && !w.restoring: // is there a feasible point out here?
		return true, m.changePhase(true)
	case norm > 100*w.milestone && !w.restoring:
		w.milestone = norm
		clear(m.term.Multipliers)
		return true, m.restart(nil)
	}
	return false, nil
}

// changePhase starts or ends a restoration.
func (m *Method) changePhase(restoring bool) error {
	w := &m.watch
	if w.restoring = restoring; restoring {
		w.goal = min(cmp.Or(w.goal, math.Inf(1)), w.estimate.Violation) / 2
	}
	w.best, w.idle, w.resets, w.stuck, w.nudges = 0, 0, 0, 0, 0
	if !restoring {
		m.penalties.boost = min(m.penalties.boost+1, 6)
	}
	clear(m.term.Multipliers)
	clear(m.plan.Weights)
	if m.sampling.constraints {
		if err := m.firstConstraintEstimates(verdictSamples); err != nil {
			return err
		}
	}
	return m.recalibrate(nil)
}

func (m *Method) reviewRestoration(idle bool) error {
	w := &m.watch
	violation := w.estimate.Violation
	if _, noise := m.Estimate(); violation+2*noise.Violation <= w.goal || (!m.violated() && 5*noise.Violation <= w.goal) {
		return m.changePhase(false)
	}
	// The slope of violation²/2, and the share of it that a move across the problem could remove.
	slope := w.estimate.Stationarity / m.term.Penalties[0]
	reach := max(1, math.Sqrt(kernel.Dot(m.here.x, m.here.x))) / (violation * violation)
	stationary := slope*reach <= 1e-7 && slope <= m.Tolerance().Stationarity
	if m.sampling.constraints {
		doubt := 3 * math.Sqrt(m.pullFilter().variance) / m.term.Penalties[0]
		stationary = slope <= doubt && (slope+doubt)*reach <= 0.2
	}
	// An ill-conditioned violation can creep down for ever, so a long plateau counts too.
	if w.stuck++; math.Abs(violation-w.lastViolation) > 1e-3*violation {
		w.stuck, w.lastViolation = 0, violation
	}
	flat := slope*reach <= 1e-3
	if !stationary && !idle && (!flat || w.stuck < 200 || m.sampling.constraints) {
		return nil
	}
	if m.sampling.constraints {
		if err := m.resampleForVerdict(); err != nil || !m.violated() {
			return err
		}
	}
	switch {
	case w.nudges < 2:
		w.nudges++
		w.nudging, w.best, w.idle, w.stuck = true, 0, 0, 0
	case stationary || flat:
		w.verdict = Infeasible
	default:
		w.verdict = Stalled
	}
	return nil
}

// verdictSamples is the least number of fresh samples on which a phase or verdict rests.
const verdictSamples = 1024

func (m *Method) resampleForVerdict() error {
	err := m.firstConstraintEstimates(verdictSamples)
	if err == nil {
		err = m.reweigh()
	}
	if err == nil {
		err = m.planStep()
	}
	m.assess()
	return err
}

// adjustCaution damps the steps more if, over a window as long as the run
// before it, noise has dominated and yet the estimate's error has not fallen.
func (m *Method) adjustCaution(t int) {
	if !m.sampling.noisy() {
		return
	}
	w := &m.watch
	_, noise := m.Estimate()
	w.windowVariance += noise.Stationarity * noise.Stationarity
	w.windowSignal += w.estimate.Stationarity * w.estimate.Stationarity
	if t&(t-1) != 0 {
		return
	}
	mean := w.windowVariance / float64(t)
	switch {
	case t < 128:
	case w.windowSignal > 10*w.windowVariance && !m.sampling.constraints: // there it may be oscillation
		w.caution = max(1, w.caution/2)
	case mean > 0.8*w.lastVariance:
		w.caution *= 2
	}
	w.lastVariance, w.windowVariance, w.windowSignal = mean, 0, 0
}
