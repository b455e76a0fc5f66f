// Package auto is MLALM with its parameters chosen as it goes. An iteration
// still consists of a proximal step, a momentum estimate and a multiplier
// update. This package holds the loop, and picks an implementation of each of
// the parts beside it. docs/code.md maps them, and docs/automatic.md explains their rules.
package auto

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/monitor"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/certify"
	"github.com/mlalm-go/mlalm/internal/solver/domain"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// ExactTolerance is the default bound on residuals that can be measured exactly.
const ExactTolerance = 1e-6

// Config is what the user has decided.
type Config struct {
	BatchSize     func(t int) (int, error) // nil: automatic
	MaxSamples    int64                    // 0: no limit
	MaxIterations int
	Tolerance     float64 // 0: automatic
	Sampled       bool    // estimate the constraints from batches
	Scales        *Scales // may be nil
	// Late reports that time is up, so that a long step should end with what it has.
	Late    func() bool
	Workers int
}

func (c *Config) tolerance() float64 { return cmp.Or(c.Tolerance, ExactTolerance) }

// Standing is how a run stands after an iteration.
type Standing struct {
	// Estimate holds the residuals that the estimates imply, Noise their standard
	// errors if those are known, and Tolerance the bounds that a converged point must meet.
	Estimate, Noise, Tolerance certify.Residuals
	BatchSize                  int
	Objective                  float64 // at the present point if it came with a gradient, or NaN
	// Gap and GapTolerance are those of the last check under noise, or 0.
	Gap, GapTolerance float64
	// Rough is set once the problem has proved not to be smooth.
	Rough bool
}

// loop is an assembly of parts that performs iterations. Method's methods say what each of these does.
type loop interface {
	Iterate(t int) error
	Point() (x, multipliers, values []float64)
	Answer() (x, multipliers []float64, err error)
	Standing() Standing
	Ending() (verdict monitor.Advice, streaming bool)
	Promising(last bool) bool
	Check(*certify.Meter, certify.Request) (*certify.Report, error)
	Parameters() (stepSize, forgetting, penalty, dualStepSize float64)
	Scales() *Scales
	Note() string
	Archive(*archive.Archive)
}

// Method is the state of one run.
type Method struct {
	oracle         *oracle.Oracle
	config         Config
	x, multipliers []float64 // until it has begun
	batch          estimate.Batch
	legacy         *estimate.Legacy
	domain         *domain.Domain
	start          []float64 // the first x, while the curved loop may yet be undone
	loop           loop
}

// New returns a method that starts at x, inside the set. It keeps both slices.
func New(o *oracle.Oracle, x, multipliers []float64, config Config) *Method {
	batch := estimate.Batch{BatchParams: estimate.DefaultBatch, Fixed: config.BatchSize, Budget: config.MaxSamples}
	return &Method{oracle: o, config: config, x: x, multipliers: multipliers, batch: batch}
}

// Begin evaluates the point that t iterations have led to, and plans the next step.
func (m *Method) Begin(t int) error {
	m.domain, m.batch.Terms = domain.Explore(m.oracle, m.x), m.oracle.Terms
	if err := m.batch.Start(m.oracle.Samples); err != nil {
		return err
	}
	legacy := m.legacy
	if m.legacy, m.start = nil, slices.Clone(m.x); m.startsStaged() {
		if err := m.stage(t, m.x, m.multipliers, nil, t == 0); !errors.Is(err, oracle.ErrNotFinite) && (err != nil || m.loop.(*staged).source.Noisy) {
			return err
		}
		m.start = slices.Clone(m.x)
	}
	c := newCurved(m.oracle, m.domain, &m.batch, &m.config, m.x, m.multipliers)
	m.loop = c
	c.Rescalable = !m.domain.Regularized && m.oracle.HessianPattern() == nil && !slices.ContainsFunc(m.multipliers, func(v float64) bool { return v != 0 })
	err := c.Begin(legacy)
	c.Rescalable = false
	if errors.Is(err, errNoForm) && m.batch.Fixed == nil && m.batch.WholeInReach(m.oracle.Samples) {
		m.batch.Whole = true // exact constraints are the better use of the data
		err = c.Begin(nil)
	}
	if copy(m.start, c.Here.X); err == nil {
		err = c.inspectStart()
	}
	if isRough(err) {
		return m.stage(t, m.start, m.multipliers, c.haven, t == 0)
	}
	return err
}

// Iterate performs iteration t, and hands over to the staged loop if that shows the problem to be rough.
func (m *Method) Iterate(t int) error {
	err := m.loop.Iterate(t)
	c, smooth := m.loop.(*curved)
	if !smooth {
		return err
	}
	if err == nil {
		err = c.roughness(t)
	}
	if isRough(err) {
		return m.handOver(t, c, err)
	}
	if t > early || !c.Noisy() {
		m.start = nil
	}
	return err
}

// Note returns what the user should know of how the problem was solved, if anything.
func (m *Method) Note() string {
	if m.loop == nil {
		return ""
	}
	return m.loop.Note()
}

// Point returns the iterate and its multipliers, and its constraint values if
// they are exact. The slices change with the next iteration.
func (m *Method) Point() (x, multipliers, values []float64) {
	if m.loop == nil {
		return m.x, m.multipliers, nil
	}
	return m.loop.Point()
}

// Answer returns the best estimate of the solution. It leaves the state alone.
func (m *Method) Answer() (x, multipliers []float64, err error) {
	if m.loop == nil {
		return m.x, m.multipliers, nil
	}
	return m.loop.Answer()
}

// Standing returns how the run stands.
func (m *Method) Standing() Standing {
	if m.loop == nil {
		return Standing{Tolerance: certify.Uniform(m.config.tolerance()), BatchSize: m.batch.Size, Objective: math.NaN()}
	}
	return m.loop.Standing()
}

// Ending returns a reason to end the run, or GoOn, and whether only sampling can measure the residuals.
func (m *Method) Ending() (verdict monitor.Advice, streaming bool) {
	if m.loop == nil {
		return monitor.GoOn, false
	}
	return m.loop.Ending()
}

// Promising reports whether the point is worth a check. last says that a limit allows no further step.
func (m *Method) Promising(last bool) bool { return m.loop.Promising(last) }

// Check measures the present point, and learns from the measurement if it has not
// converged. It also returns how many iterations should pass before another, as a share of those so far.
func (m *Method) Check(meter *certify.Meter, request certify.Request) (report *certify.Report, wait float64, err error) {
	report, err = m.loop.Check(meter, request)
	if _, smooth := m.loop.(*curved); smooth {
		wait = checkWait
	}
	return report, wait, err
}

// checkWait spaces the curved loop's checks. The staged loop checks only at the end of a stage.
const checkWait = 1.0 / 16

// Parameters returns typical values of η, α, β and ρ in the last iteration.
func (m *Method) Parameters() (stepSize, forgetting, penalty, dualStepSize float64) {
	return m.loop.Parameters()
}

// Scales returns a copy of what the run has learned. It may be empty, but is not nil.
func (m *Method) Scales() *Scales {
	if m.loop != nil {
		if s := m.loop.Scales(); s != nil {
			return s
		}
	}
	return &Scales{Variables: m.oracle.N, Constraints: m.oracle.M}
}

// Archive lists the state to store, but for the core. It reports whether the
// method has begun: one that misses a section on restoring must begin again.
func (m *Method) Archive(a *archive.Archive) (begun bool) {
	m.batch.Archive(a)
	m.legacy = estimate.ArchiveLegacy(a, m.legacy, m.oracle.N)
	if m.batch.Size == 0 || (!a.Restoring() && m.loop == nil) {
		return false
	}
	begun = a.Whole(func() {
		_, rough := m.loop.(*staged)
		a.Section("method", 1, func() {
			a.Bool("staged", &rough)
			a.Optional("start", &m.start, m.oracle.N)
		})
		switch m.domain = domain.Archive(a, m.domain, m.oracle); {
		case !a.Restoring():
		case rough:
			m.loop = newStaged(m.oracle, m.domain, &m.config, m.x, m.multipliers)
		default:
			m.loop = newCurved(m.oracle, m.domain, &m.batch, &m.config, m.x, m.multipliers)
		}
		m.loop.Archive(a)
	})
	if !begun {
		m.loop = nil
	}
	return begun
}
