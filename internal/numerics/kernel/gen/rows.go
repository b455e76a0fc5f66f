package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const (
	runBytes     = 64
	bundleHeight = 3
	prefetchFar  = 2048 // bytes ahead in the values
)

func rowKernels() {
	const signature = "func(scores, table []float64, starts []int, slots []uint32, values []float64, codes []byte, height, outputs, stride, width int)"
	kernel("mulRunsSIMD", signature, func(v isa) { runPanels(v, panel.mul) })
	kernel("addMulTRunsSIMD", signature, func(v isa) { runPanels(v, panel.addMulT) })
	kernel("mulSinglesSIMD", signature, func(v isa) { singlePanels(v, panel.mul) })
	kernel("addMulTSinglesSIMD", signature, func(v isa) { singlePanels(v, panel.addMulT) })
	const tableSignature = "func(table, vector []float64, columns []uint32, stride int, alpha float64)"
	kernel("addToRunsSIMD", tableSignature, func(v isa) { addRuns(v, true) })
	kernel("addFromRunsSIMD", tableSignature, func(v isa) { addRuns(v, false) })
	prefetchKernel()
}

func prefetchKernel() {
	TEXT("prefetchSIMD", NOSPLIT, "func(slots []uint32, values []float64, codes []byte)")
	Pragma("noescape")
	for _, slice := range []struct {
		name string
		size uint8
	}{{"slots", 4}, {"values", 8}, {"codes", 1}} {
		line, end := base(slice.name), length(slice.name)
		LEAQ(Mem{Base: line, Index: end, Scale: slice.size}, end)
		ANDQ(I8(-runBytes), line)
		while(line, end, func() {
			PREFETCHT0(at(line, 0))
			ADDQ(Imm(runBytes), line)
		})
	}
	RET()
}

// panel is the code for a few of a table's outputs and one kind of rows. It
// holds a register for each row of a bundle and each vector of a slot. The lanes
// are the columns of a run or, for single values, outputs.
type panel struct {
	isa
	walk
	height, vectors int
	runs, coded     bool
}

func runPanels(v isa, bundle func(panel)) {
	w := newWalk()
	ifEmpty("codes", func(floats bool) {
		if !floats {
			Load(Param("codes").Base(), w.values)
		}
		cases(integer("height"), []int{1, bundleHeight}, func(height int) {
			widest := 9
			if v == avx2 {
				widest /= height
			}
			cases(integer("width"), upTo(widest + 1)[1:], func(width int) {
				w.eachBundle(func() { bundle(panel{v, w, height, width, true, !floats}) })
			})
		})
	})
}

func singlePanels(v isa, bundle func(panel)) {
	w := newWalk()
	cases(integer("height"), []int{1, bundleHeight}, func(height int) {
		cases(integer("width"), []int{1, 4, 8, 16}, func(width int) {
			lanes := min(width, int(v))
			w.eachBundle(func() { bundle(panel{isa(lanes), w, height, width / lanes, false, false}) })
		})
	})
}

// walk holds the registers that step through the bundles and their entries.
type walk struct {
	scores, table, starts, lastStart, slots, values, stride, scoreStride, entry, end reg.Register
}

func newWalk() walk {
	w := walk{
		scores: base("scores"), table: base("table"), starts: base("starts"), lastStart: length("starts"),
		slots: base("slots"), values: base("values"), stride: bytesOf("stride"), scoreStride: bytesOf("outputs"),
		entry: GP64(), end: GP64(),
	}
	LEAQ(Mem{Base: w.starts, Index: w.lastStart, Scale: 8, Disp: -8}, w.lastStart)
	MOVQ(at(w.starts, 0), w.entry)
	return w
}

func (w walk) eachBundle(body func()) {
	while(w.starts, w.lastStart, func() {
		MOVQ(at(w.starts, 8), w.end)
		body()
		ADDQ(Imm(8), w.starts)
	})
}

// eachRow emits body for each row of the bundle, as it steps through the scores.
func (p panel) eachRow(body func(row int)) {
	for row := range p.height {
		body(row)
		ADDQ(p.scoreStride, p.scores)
	}
}

// eachProduct emits body for each vector of each entry's slot, with the entry's
// values, by row, in registers.
func (p panel) eachProduct(body func(k int, weights Mem, values []reg.Register)) {
	size, parts, spacing := 8, 1, p.bytes() // of one row's value; of a run; of the slot's vectors
	if p.runs {
		parts, spacing = runBytes/p.bytes(), runBytes
		if !p.coded {
			size = runBytes
		}
	}
	next, slot := GP64(), GP64()
	IMUL3Q(U32(size*p.height), p.entry, next)
	ADDQ(p.values, next)
	while(p.entry, p.end, func() {
		MOVL(Mem{Base: p.slots, Index: p.entry, Scale: 4}, slot.As32())
		IMULQ(p.stride, slot)
		ADDQ(p.table, slot)
		for line := 0; p.height > 1 && line < size*p.height; line += runBytes {
			PREFETCHT0(at(next, prefetchFar+line))
		}
		for part := range parts {
			var values []reg.Register
			for row := range p.height {
				values = append(values, p.loadValue(at(next, row*size+part*size/parts), p.spare()-1-row))
			}
			for k := range p.vectors {
				body(k, at(slot, k*spacing+part*p.bytes()), values)
			}
		}
		ADDQ(U32(size*p.height), next)
		INCQ(p.entry)
	})
}

func (p panel) loadValue(src Mem, i int) reg.Register {
	switch {
	case !p.runs:
		p.spread(src, p.reg(i))
	case !p.coded:
		VMOVUPD(src, p.reg(i))
	case p.isa == avx512:
		VPMOVZXBQ(src, p.reg(i))
		VCVTQQ2PD(p.reg(i), p.reg(i))
	default:
		VPMOVZXBD(src, xmm(i))
		VCVTDQ2PD(xmm(i), p.reg(i))
	}
	return p.reg(i)
}

func (p panel) held(row, k int) reg.Register { return p.reg(row*p.vectors + k) }

func (p panel) mul() {
	zero(upTo(p.height * p.vectors)...)
	p.eachProduct(func(k int, slot Mem, values []reg.Register) {
		var weights Op = slot
		if p.height > 1 {
			weights = p.reg(p.spare())
			p.move(slot, weights)
		}
		for row, value := range values {
			p.multiplyAdd(weights, value, p.held(row, k))
		}
	})
	p.eachRow(func(row int) {
		if p.runs {
			p.storeSums(row*p.vectors, p.vectors, p.scores)
			return
		}
		for k := range p.vectors {
			p.move(p.held(row, k), at(p.scores, k*p.bytes()))
		}
	})
}

func (p panel) addMulT() {
	p.eachRow(func(row int) {
		for k := range p.vectors {
			if p.runs {
				p.spread(at(p.scores, 8*k), p.held(row, k))
			} else {
				p.move(at(p.scores, k*p.bytes()), p.held(row, k))
			}
		}
	})
	p.eachProduct(func(k int, slot Mem, values []reg.Register) {
		sum := p.reg(p.spare())
		p.move(slot, sum)
		for row, value := range values {
			p.multiplyAdd(value, p.held(row, k), sum)
		}
		p.move(sum, slot)
	})
}

// addRuns adds the runs of vector at the given columns to a table's slots, or the reverse.
func addRuns(v isa, toTable bool) {
	slot, vector, columns, n, stride := base("table"), base("vector"), base("columns"), length("columns"), bytesOf("stride")
	alpha, sum, i, column := v.broadcast("alpha", 0), v.reg(1), GP64(), GP64()
	XORQ(i, i)
	while(i, n, func() {
		MOVL(Mem{Base: columns, Index: i, Scale: 4}, column.As32())
		for offset := 0; offset < runBytes; offset += v.bytes() {
			dst, src := at(slot, offset), Mem{Base: vector, Index: column, Scale: 8, Disp: offset}
			if !toTable {
				dst, src = src, dst
			}
			VMOVUPD(dst, sum)
			VFMADD231PD(src, alpha, sum)
			VMOVUPD(sum, dst)
		}
		ADDQ(stride, slot)
		INCQ(i)
	})
}
