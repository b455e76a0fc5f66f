package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

func reachKernel() {
	kernel("reachSIMD", "func(x, m, v, grad, reach []float64, rate, squareRate, step, tiny float64) float64", reachStep)
}

func reachStep(v isa) {
	x, momentum, squares, gradient, reach, reaches := base("x"), base("m"), base("v"), base("grad"), base("reach"), length("reach")
	rate, squareRate, size, tiny := v.broadcast("rate", 2), v.broadcast("squareRate", 3), v.broadcast("step", 4), v.broadcast("tiny", 5)
	sum, nothing, half, change := v.reg(0), v.reg(1), v.constant(0.5, 6), v.reg(7)
	zero(0, 1)
	v.sweep(length("x"), 1, func(s step) {
		g, m, square := s.load(gradient, 0, 8), s.load(momentum, 0, 9), s.load(squares, 0, 10)
		VSUBPD(m, g, change)
		VFMADD231PD(change, rate, m)
		VFMSUB213PD(square, g, g)
		VFMADD231PD(g, squareRate, square)
		s.store(square, squares, 0)
		VMULPD(m, m, change)
		VFMADD231PD(square, nothing, change)
		VADDPD(change, sum, sum)
		v.keepAbove(tiny, change, m)
		s.store(m, momentum, 0)
		VADDPD(tiny, square, square)
		v.divideByRoot(m, square, half)
		plain := newLabel("plain")
		TESTQ(reaches, reaches)
		JE(plain)
		VMULPD(s.operand(reach, 0, 8), m, m)
		place(plain)
		moved := s.load(x, 0, 8)
		VFNMADD231PD(m, size, moved)
		s.store(moved, x, 0)
	})
	result(v.fold(add, 1, 0), 0)
}

// keepAbove zeroes r where size, which it may overwrite, is at most floor.
func (v isa) keepAbove(floor, size, r reg.Register) {
	const notAtMost = 0x16
	if v == avx512 {
		VCMPPD(Imm(notAtMost), floor, size, reg.K2)
		VMOVAPD_Z(r, reg.K2, r)
		return
	}
	VCMPPD(Imm(notAtMost), floor, size, size)
	VANDPD(size, r, r)
}

// divideByRoot divides r by the root of square, and uses registers 12 and 13. AVX-512
// estimates y = 1/√square, and refines it twice by y += y·(1/2 - y²·square/2).
func (v isa) divideByRoot(r, square, half reg.Register) {
	if v == avx2 {
		VSQRTPD(square, square)
		VDIVPD(square, r, r)
		return
	}
	y, miss := v.reg(12), v.reg(13)
	VRSQRT14PD(square, y)
	VMULPD(half, square, square)
	for range 2 {
		VMULPD(square, y, miss)
		VFNMADD213PD(half, y, miss)
		VFMADD231PD(miss, y, y)
	}
	VMULPD(y, r, r)
}
