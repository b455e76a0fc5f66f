package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// The kernels of a network's layers work on float32, in whole vectors.
const (
	singleBytes = 4
	tileRows    = 4
)

func layerKernels() {
	kernel("combineSIMD", "func(dst, table *float32, entries *uint64, count, width, stride int)", combine)
	kernel("productSIMD", "func(c, a, b *float32, cStride, down, across, bStride, depth, width int)", product)
	kernel("gateSIMD", "func(dst, by *float32, n int)", gate)
	kernel("narrowSIMD", "func(dst *float32, src []float64, flush float32)", narrow)
	kernel("addWideSIMD", "func(dst []float64, src, x *float32, alpha float32)", addWide)
}

// singlesOf loads an argument that counts float32s, as a count of bytes.
func singlesOf(name string) reg.Register {
	r := integer(name)
	SHLQ(Imm(2), r)
	return r
}

// acrossWidth covers a width, in bytes, by panels of as many vectors as fit,
// and moves the pointers along.
func (v isa) acrossWidth(width reg.Register, panels []int, pointers []reg.Register, body func(vectors int)) {
	for _, vectors := range panels {
		size, loop, done := U32(vectors*v.bytes()), newLabel("panel"), newLabel("done")
		place(loop)
		CMPQ(width, size)
		JL(done)
		body(vectors)
		for _, pointer := range pointers {
			ADDQ(size, pointer)
		}
		SUBQ(size, width)
		JMP(loop)
		place(done)
	}
}

func combine(v isa) {
	const entryBytes = 8
	dst, table, entries, end, stride := integer("dst"), integer("table"), integer("entries"), integer("count"), singlesOf("stride")
	LEAQ(Mem{Base: entries, Index: end, Scale: entryBytes}, end)
	panels := map[isa][]int{avx512: {8, 4, 2, 1}, avx2: {8, 4, 2}}[v]
	v.acrossWidth(singlesOf("width"), panels, []reg.Register{dst, table}, func(vectors int) {
		entry, row, value := GP64(), GP64(), v.reg(15)
		zero(upTo(vectors)...)
		MOVQ(entries, entry)
		while(entry, end, func() {
			MOVL(at(entry, 0), row.As32())
			IMULQ(stride, row)
			ADDQ(table, row)
			VBROADCASTSS(at(entry, singleBytes), value)
			for k := range vectors {
				VFMADD231PS(at(row, k*v.bytes()), value, v.reg(k))
			}
			ADDQ(Imm(entryBytes), entry)
		})
		for k := range vectors {
			VMOVUPS(v.reg(k), at(dst, k*v.bytes()))
		}
	})
}

// product multiplies one tile of rows, with a register for each row and vector of a panel.
func product(v isa) {
	c, b, down, across, bStride := integer("c"), integer("b"), singlesOf("down"), singlesOf("across"), singlesOf("bStride")
	cStride, thirdDown := singlesOf("cStride"), GP64()
	LEAQ(Mem{Base: down, Index: down, Scale: 2}, thirdDown)
	panels := map[isa][]int{avx512: {4, 2, 1}, avx2: {2}}[v]
	v.acrossWidth(singlesOf("width"), panels, []reg.Register{c, b}, func(vectors int) {
		a, left, row, loop := integer("a"), integer("depth"), GP64(), newLabel("loop")
		sum := func(i, k int) reg.Register { return v.reg(i*vectors + k) }
		factor := v.reg(v.spare())
		zero(upTo(tileRows * vectors)...)
		MOVQ(b, row)
		place(loop)
		for k := range vectors {
			VMOVUPS(at(row, k*v.bytes()), sum(tileRows, k))
		}
		for i, entry := range [tileRows]Mem{{Base: a}, {Base: a, Index: down, Scale: 1}, {Base: a, Index: down, Scale: 2}, {Base: a, Index: thirdDown, Scale: 1}} {
			VBROADCASTSS(entry, factor)
			for k := range vectors {
				VFMADD231PS(sum(tileRows, k), factor, sum(i, k))
			}
		}
		ADDQ(across, a)
		ADDQ(bStride, row)
		DECQ(left)
		JNE(loop)
		MOVQ(c, row)
		for i := range tileRows {
			for k := range vectors {
				VMOVUPS(sum(i, k), at(row, k*v.bytes()))
			}
			ADDQ(cStride, row)
		}
	})
}

// along emits a loop over n elements, so many at a time.
func along(n reg.Register, step int, body func(element func(slice reg.Register, size uint8) Mem)) {
	i := GP64()
	XORQ(i, i)
	while(i, n, func() {
		body(func(slice reg.Register, size uint8) Mem { return Mem{Base: slice, Index: i, Scale: size} })
		ADDQ(Imm(uint64(step)), i)
	})
}

func gate(v isa) {
	const notAtLeast = 0x19 // true of NaN too
	dst, by, nothing, kept := integer("dst"), integer("by"), v.reg(0), v.reg(1)
	zero(0)
	along(integer("n"), 2*int(v), func(element func(reg.Register, uint8) Mem) {
		if v == avx512 {
			VCMPPS(Imm(notAtLeast), element(by, singleBytes), nothing, reg.K1)
			VMOVUPS_Z(element(dst, singleBytes), reg.K1, kept)
		} else {
			VCMPPS(Imm(notAtLeast), element(by, singleBytes), nothing, kept)
			VANDPS(element(dst, singleBytes), kept, kept)
		}
		VMOVUPS(kept, element(dst, singleBytes))
	})
}

// half returns register i at the width that holds as many float32s as v holds float64s.
func (v isa) half(i int) reg.Register {
	if v == avx512 {
		return avx2.reg(i)
	}
	return xmm(i)
}

func narrow(v isa) {
	dst, src, flush, value := integer("dst"), base("src"), v.half(0), v.half(1)
	VBROADCASTSS(argument("flush"), flush)
	along(length("src"), int(v), func(element func(reg.Register, uint8) Mem) {
		if v == avx512 {
			VCVTPD2PS(element(src, 8), value)
		} else {
			VCVTPD2PSY(element(src, 8), value)
		}
		VADDPS(flush, value, value)
		VSUBPS(flush, value, value)
		VMOVUPS(value, element(dst, singleBytes))
	})
}

func addWide(v isa) {
	dst, src, x, alpha, sum := base("dst"), integer("src"), integer("x"), v.half(0), v.half(1)
	VBROADCASTSS(argument("alpha"), alpha)
	along(length("dst"), int(v), func(element func(reg.Register, uint8) Mem) {
		VMOVUPS(element(src, singleBytes), sum)
		VFMADD231PS(element(x, singleBytes), alpha, sum)
		VCVTPS2PD(sum, v.reg(1))
		VADDPD(element(dst, 8), v.reg(1), v.reg(1))
		VMOVUPD(v.reg(1), element(dst, 8))
	})
}
