package classify

import (
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"runtime"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/models/network"
	"github.com/mlalm-go/mlalm/internal/models/rates"
	"github.com/mlalm-go/mlalm/internal/numerics/sparse"
)

// Bounds that turn a wild size into an error, before it takes the memory.
const (
	mostUnits     = 1 << 16 // of a layer; and so the most classes
	mostCells     = 1 << 22
	mostVariables = 1 << 28
)

// examples is labelled rows, and the limits that apply to them.
type examples struct {
	rules
	team  *team
	cells []int32 // of each row
	all   subset
	scorer
}

// subset is some of the rows.
type subset struct {
	rows   []int     // this rank's, by cell
	starts []int     // of each cell, in rows
	counts []float64 // of each cell, over all ranks
	sizes  []float64 // of each rate, over all ranks
	total  float64
}

// in returns this rank's rows in the given cells.
func (s *subset) in(cells []int) (rows []int) {
	for _, cell := range cells {
		rows = append(rows, s.rows[s.starts[cell]:s.starts[cell+1]]...)
	}
	return rows
}

// readMatrix turns a panic of the caller's matrix, such as a nil one's, into an error.
func readMatrix(x mat.Matrix) (m *sparse.Matrix, err error) {
	if x == nil {
		return nil, errors.New("the matrix is nil")
	}
	defer func() {
		if cause := recover(); cause != nil {
			m, err = nil, fmt.Errorf("the matrix cannot be read: %v", cause)
		}
	}()
	if _, columns := x.Dims(); columns < 1 || columns > mostVariables {
		return nil, fmt.Errorf("the matrix has %d columns; it must have from 1 to %d", columns, mostVariables)
	}
	return sparse.From(x), nil
}

// check returns the matrix, if it and the lists fit one another and the limits.
func (d *Data) check(limits []Limit) (*sparse.Matrix, error) {
	matrix, err := readMatrix(d.X)
	if err != nil {
		return nil, err
	}
	for _, limit := range limits {
		if err := limit.validate(); err != nil {
			return nil, err
		}
	}
	rows, _ := matrix.Dims()
	err = checkNumbers("Data.Labels", d.Labels, rows, cmp.Or(len(d.ClassNames), mostUnits))
	if err == nil && slices.ContainsFunc(limits, Limit.needsGroups) {
		err = checkNumbers("Data.Groups", d.Groups, rows, cmp.Or(len(d.GroupNames), mostUnits))
	}
	return matrix, err
}

func checkNumbers(name string, numbers []int, rows, end int) error {
	if len(numbers) != rows {
		return fmt.Errorf("%s has %d entries for %d rows", name, len(numbers), rows)
	}
	if i := slices.IndexFunc(numbers, func(k int) bool { return k < 0 || k >= end }); i >= 0 {
		return fmt.Errorf("%s[%d] is %d; it must be from 0 to %d", name, i, numbers[i], end-1)
	}
	return nil
}

// newExamples sorts data into cells, and tabulates the limits. There are as many
// classes as the data shows, and at least the given number. Any error is every rank's.
func newExamples(data Data, opts *Options, classes int) (*examples, *sparse.Matrix, error) {
	e := &examples{team: &team{group: opts.Communicator}}
	matrix, err := data.check(opts.Limits)
	if err = e.team.agree(cmp.Or(opts.validate(), err)); err != nil {
		return nil, nil, err
	}
	_, columns := matrix.Dims()
	fingerprint := crc32.ChecksumIEEE(fmt.Append(nil, columns, opts.Hidden, opts.Limits, opts.Confidence, opts.Epochs, opts.Ridge))
	if all := e.team.gather(int(fingerprint >> 1)); slices.Min(all) != slices.Max(all) {
		return nil, nil, cmp.Or(e.team.err, errors.New("the ranks differ in their options, or in their number of columns"))
	}
	if !slices.ContainsFunc(opts.Limits, Limit.needsGroups) {
		data.Groups = nil
	}
	e.classNames, e.groupNames = slices.Clone(data.ClassNames), slices.Clone(data.GroupNames)
	e.Classes, e.Groups = e.team.most(max(classes, len(data.ClassNames), span(data.Labels))), e.team.most(span(data.Groups))
	if e.Classes > mostUnits || e.Groups > mostCells/e.Classes {
		return nil, nil, fmt.Errorf("%d classes in %d groups are too many", e.Classes, e.Groups)
	}
	e.cells = make([]int32, len(data.Labels))
	for i, class := range data.Labels {
		if e.cells[i] = int32(class); data.Groups != nil {
			e.cells[i] = int32(e.Cell(data.Groups[i], class))
		}
	}
	if e.all = e.choose(func(int) bool { return true }); e.all.total == 0 {
		return nil, nil, cmp.Or(e.team.err, errors.New("there are no rows"))
	}
	for _, limit := range opts.Limits {
		if err := e.add(limit, e.all.counts); err != nil {
			return nil, nil, err
		}
	}
	e.all.sizes = e.Sizes(e.all.counts)
	return e, matrix, e.team.err
}

// span returns one more than the greatest of the numbers, and at least 1.
func span(numbers []int) int {
	if len(numbers) == 0 {
		return 1
	}
	return 1 + slices.Max(numbers)
}

// choose returns the rows for which keep is true.
func (e *examples) choose(keep func(row int) bool) subset {
	s := subset{starts: make([]int, 1+e.Cells()), counts: make([]float64, e.Cells())}
	for i, cell := range e.cells {
		if keep(i) {
			s.counts[cell]++
		}
	}
	for cell, count := range s.counts {
		s.starts[cell+1] = s.starts[cell] + int(count)
	}
	s.rows = make([]int, s.starts[e.Cells()])
	next := slices.Clone(s.starts)
	for i, cell := range e.cells {
		if keep(i) {
			s.rows[next[cell]] = i
			next[cell]++
		}
	}
	e.team.sum(s.counts)
	for _, count := range s.counts {
		s.total += count
	}
	s.sizes = e.Sizes(s.counts)
	return s
}

// attach packs the rows for a network.
func (e *examples) attach(matrix *sparse.Matrix, shape network.Shape, scaling network.Scaling, workers int) error {
	net, err := newNet(matrix, shape, scaling, workers)
	if err = e.team.agree(err); err == nil {
		e.start(net, e.Grid, e.cells)
	}
	return err
}

func newNet(matrix *sparse.Matrix, shape network.Shape, scaling network.Scaling, workers int) (*network.Net[float32], error) {
	rows, err := network.Pack[float32](matrix, scaling)
	if err != nil {
		return nil, err
	}
	cores := runtime.GOMAXPROCS(0)
	return network.New(shape, rows, min(cmp.Or(workers, cores), cores)), nil
}

// count returns the tally of x on a subset, over all ranks, and its rates.
func (e *examples) count(x []float64, s *subset) (rates.Tally, []float64) {
	tally, values := e.NewTally(), make([]float64, len(e.Rates))
	e.net.Load(x)
	e.run(tally, pass{rows: s.rows})
	e.team.sum(tally)
	e.Read(values, tally, s.sizes)
	return tally, values
}
