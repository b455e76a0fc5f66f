package linear

import (
	"cmp"
	"fmt"
	"math"
	"runtime"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/parallel"
	"github.com/mlalm-go/mlalm/internal/numerics/sparse"
)

// Packing says how to pack rows.
type Packing struct {
	Intercept bool // give each row a last column of 1
	InOrder   bool // keep the rows' order, at some cost to the speed of a pass
}

// Pack copies each row i of data into block part[i] of parts. It refuses data
// that is not finite.
func Pack(data *sparse.Matrix, part []int, parts int, packing Packing) ([]*Block, error) {
	sizes, members := make([]int, parts), make([][]int, parts)
	for _, p := range part {
		sizes[p]++
	}
	for p, size := range sizes {
		members[p] = make([]int, 0, size)
	}
	for i, p := range part {
		members[p] = append(members[p], i)
	}
	blocks, errs := make([]*Block, parts), make([]error, parts)
	packers := slices.Repeat([]packer{{Packing: packing, data: data}}, runtime.GOMAXPROCS(0))
	parallel.NewLoop(func(worker, p int) {
		blocks[p], errs[p] = packers[worker].pack(members[p])
	}).Run(len(packers), parts)
	return blocks, cmp.Or(errs...)
}

// packer is one worker's space for packing blocks.
type packer struct {
	Packing
	data *sparse.Matrix

	buffer  sparse.Buffer
	columns []uint32 // and values: of a row with its intercept
	values  []float64
	draft   kernel.Rows // in bundles of one
	slotOf  []uint32    // by column; all zero between blocks
	bundler bundler
}

func (p *packer) pack(members []int) (*Block, error) {
	b := &Block{len: len(members)}
	p.draft.Height, p.draft.Starts = 1, sized(p.draft.Starts, len(members)+1)
	var err error
	if p.data.Divisor() != 0 && !p.Intercept {
		b.unit = p.draftBytes(members)
	} else if b.unit, err = p.draftFloats(members); err != nil {
		return nil, err
	}
	b.columns = p.numberSlots()
	bundled := false
	if !p.InOrder {
		b.rows, bundled = p.bundler.bundle(&p.draft, len(b.columns))
	}
	if !bundled {
		b.rows, p.draft = p.draft, kernel.Rows{}
		if len(b.rows.Codes) > 0 {
			p.draft.Values, b.rows.Values = b.rows.Values, nil
		}
	}
	return b, nil
}

// draftBytes keeps the runs of a byte matrix that are not all zero.
func (p *packer) draftBytes(members []int) (unit float64) {
	_, width := p.data.Dims()
	whole, n := width/lanes, 0
	slots, codes := p.draft.Slots, p.draft.Codes
	for r, i := range members {
		if room := n + whole + 1; room > len(slots) {
			room = max(room, n/max(r, 1)*len(members)/8*9, n/4*5) // expect more rows like these
			slots, codes = extended(slots[:n], room), extended(codes[:n*lanes], room*lanes)
		}
		n += nonZeroRuns(slots[n:], codes[n*lanes:], p.data.ByteRow(i))
		p.draft.Starts[r+1] = n
	}
	p.draft.Runs, p.draft.Slots, p.draft.Codes = true, slots[:n], codes[:n*lanes]
	return 1 / p.data.Divisor()
}

// extended returns s with length n, and new elements of any value.
func extended[T any](s []T, n int) []T { return slices.Grow(s, n-len(s))[:n] }

// nonZeroRuns copies those runs of row to codes, and their columns to columns.
// It needs room for every run: each is written, and overwritten if it is zero.
func nonZeroRuns(columns []uint32, codes, row []byte) (n int) {
	var last [lanes]byte
	whole := len(row) / lanes
	for run := range whole {
		word := codesAt(row, run)
		setCodes(codes, n, word)
		columns[n] = uint32(run * lanes)
		n += isSet(word)
	}
	copy(last[:], row[whole*lanes:])
	copy(codes[n*lanes:], last[:])
	columns[n] = uint32(whole * lanes)
	return n + isSet(codesAt(last[:], 0))
}

// isSet returns 1 unless word is zero, without a branch to mispredict.
func isSet(word uint64) int { return int((word | -word) >> 63) }

// draftFloats keeps single values or runs, whichever is faster. Runs must be well
// filled, the more so in short rows, as each row ends in a sum across the lanes.
func (p *packer) draftFloats(members []int) (unit float64, err error) {
	singles, runs, ascending := 0, 0, true
	for _, i := range members {
		columns, values := p.row(i)
		last := uint32(math.MaxUint32)
		for e, column := range columns {
			if v := values[e]; !(math.Abs(v) <= math.MaxFloat64) {
				return 0, fmt.Errorf("data[%d, %d] is %v; it must be finite", i, column, v)
			}
			runs += isSet(uint64(column/lanes ^ last))
			last = column / lanes
		}
		singles, ascending = singles+len(columns), ascending && slices.IsSorted(columns)
	}
	d := &p.draft
	d.Runs, d.Codes = singles > 3*(runs+2*len(members)), d.Codes[:0]
	if d.Runs {
		d.Slots, d.Values = sized(d.Slots, runs), zeroed(d.Values, runs*lanes)
	} else {
		d.Slots, d.Values = sized(d.Slots, singles), sized(d.Values, singles)
	}
	n := 0
	for r, i := range members {
		columns, values := p.row(i)
		if d.Runs {
			n += spreadRuns(d.Slots[n:], d.Values[n*lanes:], columns, values)
		} else {
			copy(d.Slots[n:], columns)
			n += copy(d.Values[n:], values)
		}
		d.Starts[r+1] = n
	}
	if d.Runs && ascending { // else a row may repeat a run, and a sum of codes overflow
		return p.narrow(), nil
	}
	return 1, nil
}

// spreadRuns adds a row's values to zeroed runs, and returns how many it used.
func spreadRuns(firsts []uint32, runs []float64, columns []uint32, values []float64) (n int) {
	last := uint32(math.MaxUint32)
	for e, column := range columns {
		n += isSet(uint64(column/lanes ^ last))
		last = column / lanes
		firsts[n-1] = last * lanes
		runs[(n-1)*lanes+int(column%lanes)] += values[e]
	}
	return n
}

func (p *packer) row(i int) ([]uint32, []float64) {
	columns, values := p.data.Row(i, &p.buffer)
	if !p.Intercept {
		return columns, values
	}
	_, width := p.data.Dims()
	p.columns = append(append(p.columns[:0], columns...), uint32(width))
	p.values = append(append(p.values[:0], values...), 1)
	return p.columns, p.values
}

// numberSlots returns the columns that the draft uses, and replaces each in the
// draft by its rank among them.
func (p *packer) numberSlots() (columns []uint32) {
	_, width := p.data.Dims()
	p.slotOf = sized(p.slotOf, width+1)
	slotOf, slots := p.slotOf, p.draft.Slots
	for _, column := range slots {
		if slotOf[column] == 0 {
			slotOf[column] = 1
			columns = append(columns, column)
		}
	}
	slices.Sort(columns)
	for slot, column := range columns {
		slotOf[column] = uint32(slot)
	}
	for e, column := range slots {
		slots[e] = slotOf[column]
	}
	for _, column := range columns {
		slotOf[column] = 0
	}
	return columns
}

// narrow encodes the draft's runs as bytes if, to rounding, each value is a whole
// multiple of the least, up to 255, as with pixels, counts and indicators. It
// returns what a stored 1 then stands for.
func (p *packer) narrow() (unit float64) {
	values := p.draft.Values
	// Bit patterns order positive floats, and less 1 they put zero last.
	least := uint64(math.MaxUint64)
	for _, v := range values {
		least = min(least, math.Float64bits(v)-1)
	}
	unit = math.Float64frombits(least + 1)
	codes, inverse := sized(p.draft.Codes, len(values)), 1/unit
	for e, v := range values {
		code := byte(int32(v*inverse + 0.5))
		if !(math.Abs(float64(code)*unit-v) <= math.Abs(v)*0x1p-51) {
			p.draft.Codes = codes[:0]
			return 1
		}
		codes[e] = code
	}
	p.draft.Codes = codes
	return unit
}
