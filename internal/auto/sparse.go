package auto

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/bits"

	"github.com/mlalm-go/mlalm/internal/auto/dual"
	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/metric"
	"github.com/mlalm-go/mlalm/internal/auto/step"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/ldl"
	"github.com/mlalm-go/mlalm/internal/numerics/pattern"
	"github.com/mlalm-go/mlalm/internal/numerics/sparseqp"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
	"github.com/mlalm-go/mlalm/internal/solver/structure"
)

// factorBytes is the memory that a sparse factor may take. Only tests change it.
var factorBytes int64 = 1 << 30

const (
	// A factorisation may take cheapWork multiplications, and passWork more for each entry of its
	// matrix, zeros included: the sparser that is, the more first-order steps would be needed instead.
	cheapWork, passWork = 2e7, 10
	// Beyond hugeProblem variables and rows, a structure is sought only if rows share variables.
	hugeProblem = 30_000
	// genericDistance, in problem sizes, takes x off the zeros that would hide entries.
	genericDistance = 1e-2
	// firstDamping is δ at first, over the objective's curvature, where the Hessian is added to it.
	firstDamping = 1e-4
)

// errUncoupled reports rows that linearized steps meet as fast as if there were one.
var errUncoupled = errors.New("no two constraints share a variable")

// sparsity is what is known of the derivatives' structure.
type sparsity struct {
	jacobian *structure.Jacobian
	hessian  *structure.Hessian // nil if B is of limited memory
	solver   *sparseqp.Solver   // nil until both are analysed
	sampled  bool               // the Jacobian comes from samples
	verdict  sparseVerdict
}

// sparseVerdict is why the sparse form is not in use. Its values are stored in checkpoints.
type sparseVerdict int

const (
	noObjection sparseVerdict = iota
	uncoupled
	tooDense
	tooSlow
	tooLarge
	tooLate // to finish the analysis, which a resumed run takes up again
)

// Note returns what a result should say of the form of step, if anything.
func (c *curved) Note() string {
	switch verdict := c.sparsity.verdict; {
	case c.form == linearized && verdict == tooLarge:
		return fmt.Sprintf("a sparse factor would need over %d MiB, so the steps were linearized", factorBytes>>20)
	case c.form == linearized && verdict == tooSlow:
		return "a sparse factor would be too nearly dense to pay, so the steps were linearized"
	}
	return ""
}

func (c *curved) interrupt() error {
	if !c.patient && c.config.Late != nil && c.config.Late() {
		return step.ErrLate
	}
	return nil
}

// sparsePays finds the derivatives' structure, unless it is known, and reports
// whether a factor of it is cheap enough.
func (c *curved) sparsePays() (bool, error) {
	s, sampled := &c.sparsity, c.source != exactRows
	if s.sampled != sampled || s.verdict == tooLate {
		*s = sparsity{sampled: sampled}
	}
	if s.solver != nil || s.verdict != noObjection {
		return s.solver != nil, nil
	}
	var err error
	if s.jacobian == nil {
		err = c.explore()
	}
	if err == nil {
		err = c.analyse()
	}
	if s.hessian != nil && len(s.hessian.Indices) > c.Oracle.N && (errors.Is(err, ldl.ErrTooLarge) || errors.Is(err, ldl.ErrTooSlow)) {
		s.hessian = nil // which may be to blame
		err = c.analyse()
	}
	if err == nil || s.giveUp(err) {
		return err == nil, nil
	}
	*s = sparsity{sampled: sampled}
	return false, err
}

// giveUp drops all that is known if err is a reason to do without the sparse form, and reports whether it is.
func (s *sparsity) giveUp(err error) bool {
	for verdict, cause := range []error{uncoupled: errUncoupled, tooDense: pattern.ErrDense, tooSlow: ldl.ErrTooSlow, tooLarge: ldl.ErrTooLarge, tooLate: step.ErrLate} {
		if cause != nil && errors.Is(err, cause) {
			*s = sparsity{sampled: s.sampled, verdict: sparseVerdict(verdict)}
			return true
		}
	}
	return false
}

// explore finds the patterns that the problem does not state.
func (c *curved) explore() error {
	o, s := c.Oracle, &c.sparsity
	if o.N+o.M > hugeProblem && o.HasProduct() && o.JacobianPattern() == nil && o.HessianPattern() == nil && !s.sampled {
		if err := c.Scatter(genericDistance * c.Units.Size); err != nil {
			return err
		}
		if coupled, err := structure.Coupled(o, c.Trial.X, c.Move.Step, c.Move.Change); !coupled {
			return cmp.Or(err, errUncoupled)
		}
	}
	s.jacobian = structure.NewJacobian(o, s.sampled, c.interrupt)
	// Differences would leave a simplex, be mostly rounding for a differenced gradient, and cost a sum many passes.
	if o.HessianPattern() != nil || (len(c.Domain.Sums) == 0 && !o.Differenced() && o.Terms == 0) {
		s.hessian = structure.NewHessian(o)
	}
	if o.HessianPattern() != nil && (o.M == 0 || o.JacobianPattern() != nil) && !s.sampled {
		return nil
	}
	site, err := c.genericSite()
	if err == nil && o.Random && !c.noisy && o.Terms == 0 {
		return estimate.ErrNoisy // which bears on the choice of form
	}
	if err == nil {
		err = s.jacobian.Explore(site.X)
	}
	if err != nil || s.hessian == nil {
		return err
	}
	if err = s.hessian.Explore(site); errors.Is(err, pattern.ErrDense) {
		s.hessian, err = nil, nil
	}
	return err
}

// genericSite returns a site near the present point, where no entry is zero by chance.
func (c *curved) genericSite() (*structure.Site, error) {
	o, draw := c.Oracle, c.Fresh()
	site := c.site(c.Trial.X, structure.Generic(o.M), func(dst, x []float64) error { return o.Gradient(dst, x, draw) })
	if err := c.Scatter(genericDistance * c.Units.Size); err != nil {
		return nil, err
	}
	if err := site.Gradient(c.Move.Change, site.X); err != nil {
		return nil, err
	}
	if !(kernel.Dot(c.Move.Change, c.Move.Change) < math.Inf(1)) {
		site.X = c.Here.X
	}
	return site, nil
}

func (c *curved) site(x, weights []float64, objective func(dst, x []float64) error) *structure.Site {
	return &structure.Site{
		X: x, Lower: c.setting.Bounds.Lower, Upper: c.setting.Bounds.Upper, Unit: c.Units.Of, Weight: c.setting.HWeight, Weights: weights,
		Gradient: func(dst, x []float64) error {
			pull := c.Spare(0)
			err := c.interrupt()
			if err == nil {
				err = objective(dst, x)
			}
			if err == nil {
				err = c.sparsity.jacobian.Pull(pull, x, weights)
			}
			kernel.Axpy(dst, 1, pull)
			return err
		},
	}
}

// analyse prepares the factor.
func (c *curved) analyse() (err error) {
	o, s := c.Oracle, &c.sparsity
	hessian, terms := pattern.Empty(o.N, o.N), metric.LimitedTerms
	if s.hessian != nil {
		hessian, terms = s.hessian.Pattern, 0
	}
	size := float64(o.N) + float64(o.M)
	limits := ldl.Limits{Bytes: factorBytes, Work: cheapWork + passWork*size*size, Interrupt: c.interrupt}
	s.solver, err = step.Analyse(c.State, s.jacobian.Pattern, hessian, terms, limits)
	return err
}

// reexplore returns [structure.ErrOutgrown] if the Hessian has entries here that were not found before.
func (c *curved) reexplore() error {
	h := c.sparsity.hessian
	if c.form != sparse || h == nil || c.Oracle.HessianPattern() != nil || c.trend.Rough {
		return nil
	}
	before := len(h.Indices)
	site, err := c.genericSite()
	if err == nil {
		err = h.Explore(site)
	}
	switch {
	case errors.Is(err, step.ErrLate):
		return nil
	case errors.Is(err, pattern.ErrDense):
		c.sparsity.hessian = nil
		return structure.ErrOutgrown
	case err == nil && len(h.Indices) > before:
		return structure.ErrOutgrown
	}
	return err
}

// assembleSparse picks the sparse form's metric and step, and its rule too if own is set.
func (c *curved) assembleSparse(scene dual.Scene, own bool) metric.Metric {
	var b metric.Sparse
	if h := c.sparsity.hessian; h != nil {
		b, c.firstCurvature = metric.NewNewton(c.State, h.Pattern, metric.DefaultDamping, c.evaluateHessian), firstDamping
	} else {
		b = metric.NewLimited(c.State, metric.DefaultDamping)
	}
	if !own {
		c.solver = step.NewSparse(&c.setting, b, c.sparsity.solver, c.plan)
		return b
	}
	rule, inner := dual.NewStiff(scene, dual.DefaultStiff), c.setting
	inner.Term = &rule.Inner
	rule.Solver = step.NewSparse(&inner, b, c.sparsity.solver, c.plan)
	c.solver, c.rule = rule, rule
	return b
}

func (c *curved) evaluateHessian(entries, weights []float64) error {
	if c.trend.Rough || c.closing { // one batch's curvature is mostly noise, or the damping dwarfs it
		clear(entries)
		return nil
	}
	var draw oracle.Draw
	if c.Oracle.HessianPattern() == nil {
		draw = c.Fresh()
	}
	return c.sparsity.hessian.Fill(entries, c.site(c.Here.X, weights, func(dst, x []float64) error { return c.Objective.At(dst, x, draw) }))
}

// lendSparsity gives a closing correction the analysis, in a way that leaves this loop's own as it is.
// If factorisations are quick, the correction may take a few after time is up, until the loan ends.
func (c *curved) lendSparsity(closing *curved) (end func()) {
	const quickWork = 1e7
	if closing.closing = true; c.form == sparse {
		jacobian := *c.sparsity.jacobian
		closing.sparsity = sparsity{jacobian: &jacobian, hessian: c.sparsity.hessian, solver: c.sparsity.solver}
		c.patient = c.sparsity.solver.Work() <= quickWork
	}
	return func() { c.patient = false }
}

// planPauses stands in for a larger batch, where the size is fixed and noise dominates: a
// factorisation costs many samples, and is repaid only once the estimate has had a good share more.
func (c *curved) planPauses(t int) {
	const share, most = 64, 255
	if c.form == sparse && c.Batch.Fixed != nil && !c.trend.Rough && c.gauge.Dominated() {
		nextPowerOfTwo := 1 << bits.Len(uint(t)) // has work of its own
		c.pauses = min(t/share, most, nextPowerOfTwo-t-1)
	}
	c.trend.Pauses = c.pauses
}

// pause is an iteration that only adds a batch to the estimates.
func (c *curved) pause(t int) error {
	c.pauses--
	if err := c.Stay(oracle.Draw{ID: uint64(t), Size: c.Batch.Size}); err != nil || c.pauses > 0 {
		return err
	}
	return c.replan(false)
}

// archiveSparsity lists the patterns, and on restoring analyses them again.
func (c *curved) archiveSparsity(a *archive.Archive) (found bool) {
	s := &c.sparsity
	return a.Section("sparsity", 1, func() {
		limited := s.hessian == nil
		archive.Count(a, "verdict", &s.verdict)
		a.Bool("sampled", &s.sampled)
		if a.Bool("limited", &limited); c.form != sparse {
			return
		}
		if a.Restoring() {
			if s.jacobian = structure.NewJacobian(c.Oracle, s.sampled, c.interrupt); !limited {
				s.hessian = structure.NewHessian(c.Oracle)
			}
		}
		if s.jacobian.Archive(a); !limited {
			s.hessian.Archive(a)
		}
		if a.Restoring() && a.Require(c.Domain.Polyhedral && s.sampled == (c.source != exactRows), "sampled") {
			c.patient = true // a stored run must open, however short the time
			a.Require(c.analyse() == nil, "limited")
			c.patient = false
		}
	})
}
