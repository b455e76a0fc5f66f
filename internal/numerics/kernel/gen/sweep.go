package main

import (
	"slices"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// step is one round of a sweep along slices: a few whole vectors, or the last
// partial one, whose missing lanes load as zero.
type step struct {
	isa
	index   reg.Register
	vectors int
	partial bool
}

// sweep emits a loop over n elements, unroll vectors at a time. The body must
// leave register 15 alone.
func (v isa) sweep(n reg.Register, unroll int, body func(s step)) {
	i, end := GP64(), GP64()
	XORQ(i, i)
	for _, vectors := range slices.Compact([]int{unroll, 1}) {
		LEAQ(at(n, 1-vectors*int(v)), end)
		while(i, end, func() {
			body(step{v, i, vectors, false})
			ADDQ(Imm(uint64(vectors*int(v))), i)
		})
	}
	done := newLabel("done")
	MOVQ(n, end)
	SUBQ(i, end)
	JE(done)
	v.maskFirst(end)
	body(step{v, i, 1, true})
	place(done)
}

var laneNumbers Mem

// maskFirst selects the first count lanes, in K1 or Y15.
func (v isa) maskFirst(count reg.Register) {
	if laneNumbers.Symbol.Name == "" {
		laneNumbers = GLOBL("laneNumbers", RODATA|NOPTR)
		for lane := range int(avx512) {
			DATA(8*lane, U64(lane))
		}
	}
	mask := v.reg(15)
	if v == avx512 {
		VPBROADCASTQ(count, mask)
		VPCMPGTQ(laneNumbers, mask, reg.K1)
		return
	}
	VMOVQ(count, xmm(15))
	VPBROADCASTQ(xmm(15), mask)
	VPCMPGTQ(laneNumbers, mask, mask)
}

func (s step) address(slice reg.Register, u int) Mem {
	return Mem{Base: slice, Index: s.index, Scale: 8, Disp: u * s.bytes()}
}

// load puts the step's vector u of a slice in register i.
func (s step) load(slice reg.Register, u, i int) reg.Register {
	switch {
	case !s.partial:
		VMOVUPD(s.address(slice, u), s.reg(i))
	case s.isa == avx512:
		VMOVUPD_Z(s.address(slice, u), reg.K1, s.reg(i))
	default:
		VMASKMOVPD(s.address(slice, u), s.reg(15), s.reg(i))
	}
	return s.reg(i)
}

// operand is load, but leaves a whole vector in memory.
func (s step) operand(slice reg.Register, u, i int) Op {
	if s.partial {
		return s.load(slice, u, i)
	}
	return s.address(slice, u)
}

func (s step) store(r, slice reg.Register, u int) {
	switch {
	case !s.partial:
		VMOVUPD(r, s.address(slice, u))
	case s.isa == avx512:
		VMOVUPD(r, reg.K1, s.address(slice, u))
	default:
		VMASKMOVPD(r, s.reg(15), s.address(slice, u))
	}
}

// trim zeroes the missing lanes of r.
func (s step) trim(r reg.Register) {
	switch {
	case !s.partial:
	case s.isa == avx512:
		VMOVAPD_Z(r, reg.K1, r)
	default:
		VANDPD(s.reg(15), r, r)
	}
}

// each is sweep for a body that takes one vector at a time.
func (v isa) each(n reg.Register, unroll int, body func(s step, u int)) {
	v.sweep(n, unroll, func(s step) {
		for u := range s.vectors {
			body(s, u)
		}
	})
}
