// Package structure gives a problem's Jacobian, and the Hessian of its Lagrangian, as
// sparse matrices: as the problem states them, or else from what probing it shows.
package structure

import (
	"cmp"
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/pattern"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// ErrOutgrown reports that a Jacobian had an entry outside the pattern that was
// found. The pattern has been widened, so whatever was built on it must be built again.
var ErrOutgrown = errors.New("the Jacobian has a new entry")

const (
	// mostDense bounds the entries of a dense Jacobian that is read at every point.
	mostDense = 2e7
	// mostFound bounds those of a pattern that is found, unless it takes under fewProbes probes.
	mostFound, fewProbes = 4e6, 63
	// strayShare is the share of a product's terms that the entries may fail to explain.
	strayShare = 1e-10
)

// Jacobian evaluates the constraints' gradients.
type Jacobian struct {
	*pattern.Pattern

	oracle    *oracle.Oracle
	sampled   bool // products come from one sample; they must not depend on it
	interrupt func() error
	given     *given
	dense     oracle.Linearization

	// If the entries come from products.
	colouring                     *pattern.Colouring
	generic, weights, pull, terms []float64 // generic are weights that do not cancel
}

// given turns a problem's list of entries into those of a pattern.
type given struct {
	places []int
	listed []float64
}

func newGiven(rows, columns int, p *oracle.Pattern) (*pattern.Pattern, *given) {
	compressed, places := pattern.FromCoordinates(rows, columns, p.Rows, p.Columns)
	return compressed, &given{places, make([]float64, len(places))}
}

func (g *given) gather(entries []float64) {
	clear(entries)
	for k, place := range g.places {
		entries[place] += g.listed[k]
	}
}

// NewJacobian returns o's Jacobian. Unless the problem states the pattern, that
// is empty until [Jacobian.Explore], which ends with any error of interrupt.
func NewJacobian(o *oracle.Oracle, sampled bool, interrupt func() error) *Jacobian {
	j := &Jacobian{Pattern: pattern.Empty(o.M, o.N), oracle: o, sampled: sampled, interrupt: interrupt}
	j.dense.Values = make([]float64, o.M)
	switch p := o.JacobianPattern(); {
	case o.M == 0:
	case p != nil && !sampled:
		j.Pattern, j.given = newGiven(o.M, o.N, p)
	case sampled || (o.HasProduct() && (!o.HasLinearize() || !j.fitsDense())):
		j.useProducts()
	}
	return j
}

func (j *Jacobian) fitsDense() bool { return float64(j.oracle.M)*float64(j.oracle.N) <= mostDense }

func (j *Jacobian) useProducts() {
	j.colouring, j.weights, j.pull = pattern.ColourRows(j.Pattern), make([]float64, j.oracle.M), make([]float64, j.oracle.N)
	j.generic, j.terms = Generic(j.oracle.M), make([]float64, j.oracle.N)
}

// Generic returns numbers from 1 to 2 that bear no relation to each other, and the same at every call.
func Generic(count int) []float64 {
	random, values := rand.New(rand.NewPCG(1, 1)), make([]float64, count)
	for i := range values {
		values[i] = 1 + random.Float64()
	}
	return values
}

// Coupled reports whether any variable has an entry at x in both of two random halves of
// the rows. That takes two products of exact constraints, which overwrite first and second.
func Coupled(o *oracle.Oracle, x, first, second []float64) (bool, error) {
	weights, l := make([]float64, o.M), new(oracle.Linearization)
	for half, pull := range [][]float64{first, second} {
		random := rand.New(rand.NewPCG(1, 1))
		for i := range weights {
			weights[i] = (1 + random.Float64()) * float64(random.IntN(2)^half)
		}
		if err := o.Pull(pull, l, x, weights); err != nil {
			return false, err
		}
	}
	for j, entry := range first {
		if entry != 0 && second[j] != 0 {
			return true, nil
		}
	}
	return false, nil
}

// Explore adds the entries that the Jacobian has at x to the pattern. It returns
// [pattern.ErrDense] if there are too many to look for.
func (j *Jacobian) Explore(x []float64) (err error) {
	o := j.oracle
	var found *pattern.Pattern
	switch {
	case j.given != nil || o.M == 0:
		return nil
	case j.colouring != nil:
		j.forget()
		probe := func(dst []float64, rows []int32) error { return cmp.Or(j.probe(x)(dst, rows), j.interrupt()) }
		if found, err = pattern.Discover(o.N, o.M, max(fewProbes, mostFound/o.N), probe); err != nil {
			return err
		}
		found, _ = found.Transpose()
	case !j.fitsDense():
		return pattern.ErrDense
	default:
		if err := j.linearize(x); err != nil {
			return err
		}
		if found = pattern.OfDense(o.M, o.N, j.dense.Rows); len(found.Indices) > mostFound {
			return pattern.ErrDense
		}
	}
	j.adopt(pattern.Union(j.Pattern, found))
	return nil
}

func (j *Jacobian) adopt(p *pattern.Pattern) {
	if j.Pattern = p; j.colouring != nil {
		j.colouring = pattern.ColourRows(p)
	}
}

// forget drops the dense rows of another point.
func (j *Jacobian) forget() {
	j.dense = oracle.Linearization{Values: j.dense.Values, Rows: j.dense.Rows}
}

func (j *Jacobian) linearize(x []float64) error {
	if err := j.oracle.Evaluate(&j.dense, x, true); err != nil {
		return err
	}
	return j.oracle.Rows(&j.dense, x)
}

// Values sets dst to the exact c(x).
func (j *Jacobian) Values(dst, x []float64) error {
	err := j.oracle.Evaluate(&j.dense, x, j.given == nil && j.colouring == nil)
	copy(dst, j.dense.Values)
	return err
}

// Fill sets the entries at x, which for exact constraints is the point of the
// last Values. It may return [ErrOutgrown], or then [pattern.ErrDense].
func (j *Jacobian) Fill(entries, x []float64) (err error) {
	whole := true
	switch {
	case j.oracle.M == 0:
	case j.given != nil:
		err = j.oracle.JacobianValues(j.given.listed, x)
		j.given.gather(entries)
	case j.colouring != nil:
		if err = j.colouring.Recover(entries, j.generic, j.probe(x)); err == nil {
			whole, err = j.explains(entries, x)
		}
	default:
		if err = j.oracle.Rows(&j.dense, x); err == nil {
			whole = j.Gather(entries, j.dense.Rows)
		}
	}
	if whole || err != nil {
		return err
	}
	before := len(j.Indices)
	if err := j.Explore(x); err != nil || len(j.Indices) == before { // then rounding was to blame
		return err
	}
	return ErrOutgrown
}

func (j *Jacobian) probe(x []float64) pattern.Probe {
	return func(dst []float64, rows []int32) error {
		clear(j.weights)
		for _, i := range rows {
			j.weights[i] = j.generic[i]
		}
		return j.product(dst, x, j.weights)
	}
}

func (j *Jacobian) product(dst, x, w []float64) error {
	if j.sampled {
		return j.oracle.SamplePull(dst, x, w, j.oracle.Fresh(1))
	}
	return j.oracle.Pull(dst, &j.dense, x, w)
}

// explains reports whether the entries account for one more product, with other weights.
func (j *Jacobian) explains(entries, x []float64) (bool, error) {
	for i, weight := range j.generic {
		j.weights[i] = 1 / weight
	}
	if err := j.product(j.pull, x, j.weights); err != nil {
		return false, err
	}
	terms := j.terms
	clear(terms)
	for i, weight := range j.weights {
		columns, row := j.Entries(i, entries)
		for k, column := range columns {
			j.pull[column] -= weight * row[k]
			terms[column] += math.Abs(weight * row[k])
		}
	}
	for column, stray := range j.pull {
		if math.Abs(stray) > strayShare*terms[column] {
			return false, nil
		}
	}
	return true, nil
}

// Pull sets dst to J(x)ᵀw at any x.
func (j *Jacobian) Pull(dst, x, w []float64) error {
	if !slices.ContainsFunc(w, func(weight float64) bool { return weight != 0 }) {
		clear(dst)
		return nil
	}
	if j.forget(); !j.sampled && !j.oracle.HasProduct() {
		if err := j.linearize(x); err != nil {
			return err
		}
	}
	return j.product(dst, x, w)
}

// Archive lists the state to store.
func (j *Jacobian) Archive(a *archive.Archive) {
	a.Section("jacobian", 1, func() {
		stated, products := j.given != nil, j.colouring != nil
		a.Bool("stated", &stated)
		if a.Bool("products", &products); !a.Require(stated == (j.given != nil), "stated") || stated {
			return
		}
		if p := archivePattern(a, j.Pattern); a.Restoring() {
			if j.Pattern, j.colouring = p, nil; products {
				j.useProducts()
			}
		}
	})
}

// archivePattern saves p, or restores and returns a pattern of its shape.
func archivePattern(a *archive.Archive, p *pattern.Pattern) *pattern.Pattern {
	stored := pattern.New(p.Columns)
	for i := range p.Rows() {
		row := p.Row(i)
		length, last := len(row), -1
		archive.Count(a, "lengths", &length)
		for k := 0; k < length && a.Require(length <= p.Columns, "lengths"); k++ {
			var column int
			if !a.Restoring() {
				column = int(row[k])
			}
			if archive.Count(a, "columns", &column); a.Require(last < column && column < p.Columns, "columns") {
				stored.Indices, last = append(stored.Indices, int32(column)), column
			}
		}
		stored.AddRow()
	}
	return stored
}
