package auto

import (
	"errors"

	"github.com/mlalm-go/mlalm/internal/numerics/subproblem"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// form is how step (5) is posed. The richest that is cheap enough is used.
type form int

const (
	// linearized is the paper's step, and needs only Jᵀw.
	linearized form = iota
	// gaussNewton keeps the penalty's term JᵀβJ inside the step.
	gaussNewton
	// dense adds a quasi-Newton matrix, for a few variables in a box.
	dense
)

// affordable reports whether the dense and the Gauss-Newton forms are cheap
// enough. After an escalation, that means only that they fit.
func (m *Method) affordable() (small, few bool) {
	n, rows := float64(m.oracle.N), float64(m.oracle.M)
	few = rows > 0 && rows*n <= 2e7
	if m.sampling.constraints { // each row costs two products in every iteration
		few = few && (rows <= 16 || (m.escalated && rows <= 128))
		return few && m.set.isBox() && n <= 128, few
	}
	if m.escalated {
		return m.set.isBox() && n <= 512 && rows <= 2048, few && rows <= 1024
	}
	return m.set.isBox() && n <= 128 && rows <= 512, few && rows <= 512 && (rows <= 32 || rows*rows*n <= 4e6)
}

// escalate moves to a costlier form, if there is one, once the cheap steps have
// cost about as much as a few of its own would. Noise in the objective
// alone would leave it no advantage.
func (m *Method) escalate(t int) (bool, error) {
	if m.escalated || m.form == dense || (m.metric.rough && !m.sampling.constraints) || t < 500 {
		return false, nil
	}
	m.escalated = true
	if small, few := m.affordable(); !small && (!few || m.form == gaussNewton) {
		return false, nil
	}
	clear(m.term.Multipliers) // they may be far off, and the new form finds them at once
	m.penalties.boost = 0
	m.watch.best, m.watch.idle, m.watch.resets, m.watch.stuck = 0, 0, 0, 0
	return true, m.restart(nil)
}

// chooseForm evaluates the constraints at the present point, which shows what
// the problem offers, and picks the form.
func (m *Method) chooseForm() error {
	o := m.oracle
	small, few := m.affordable()
	if !m.sampling.constraints {
		err := o.Evaluate(&m.here.Linearization, m.here.x, small || few)
		if errors.Is(err, oracle.ErrNoFullData) {
			m.sampling.constraints, m.sampling.noFullData = true, true
			small, few = m.affordable()
		} else if err != nil {
			return err
		}
	}
	rowsAreDear := o.HasProduct() && !o.HasLinearize() && o.M > 16 && o.M > 4096/o.N && !m.escalated
	switch {
	case rowsAreDear && !m.sampling.constraints:
		m.form = linearized
	case small:
		m.form = dense
	case few:
		m.form = gaussNewton
	default:
		m.form = linearized
	}
	m.allocate()
	if m.sampling.constraints {
		return nil
	}
	if err := oracle.CheckFinite("c(x)", m.here.Values); err != nil || m.form == linearized {
		return err
	}
	if err := o.Rows(&m.here.Linearization, m.here.x); err != nil {
		return err
	}
	return oracle.CheckFinite("the Jacobian, by rows,", m.here.Rows)
}

// allocate makes the work space that the form needs.
func (m *Method) allocate() {
	n, rows, p := m.oracle.N, m.oracle.M, &m.plan
	m.metric.hessian, m.here.pull, m.trial.pull = nil, nil, nil
	m.allocateSampled()
	switch m.form {
	case linearized:
		if rows > 0 {
			m.here.pull, m.trial.pull = make([]float64, n), make([]float64, n)
		}
		return
	case gaussNewton:
		p.dual = subproblem.NewDual(n, rows, m.proximalStep)
	case dense:
		p.primal = subproblem.NewPrimal(n, rows)
		m.metric.hessian = make([]float64, n*n)
	}
	p.corrected, p.correctedTarget, p.correctedValues = subproblem.NewStep(n, rows), make([]float64, n), make([]float64, rows)
}
