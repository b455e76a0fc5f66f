package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

func vectorKernels() {
	kernel("dotSIMD", "func(a, b []float64) float64", dot)
	kernel("axpyToSIMD", "func(dst, y []float64, alpha float64, x []float64)", axpyTo)
	kernel("scaleToSIMD", "func(dst []float64, alpha float64, x []float64)", scaleTo)
	kernel("squaredDistanceSIMD", "func(a, b []float64) float64", squaredDistance)
	kernel("mulToSIMD", "func(dst, a, b []float64)", mulTo)
	kernel("scaledSquaresSIMD", "func(a, scale []float64) float64", scaledSquares)
	kernel("recurseSIMD", "func(v, fresh, stale []float64, keep float64) (innovation, squares float64)", recurse)
	kernel("descendSIMD", "func(target, move, x, force, lower, upper, scale, inverse []float64, step float64) (squares, slope, push float64)", descend)
	kernel("equalSIMD", "func(a, b []float64) bool", equal)
	kernel("clipSIMD", "func(x, lower, upper []float64)", clip)
	kernel("matVec4SIMD", "func(dst, a, x []float64)", matVec4)
	kernel("addMatTVec4SIMD", "func(dst, a []float64, rows *[4]int, w *[4]float64)", addMatTVec4)
	kernel("secantSIMD", "func(s, y, xNew, xOld, gNew, gOld, scale, inverse []float64) (ss, sy, yy float64)", secant)
	kernel("extendSecantSIMD", "func(y, s, gNew, gOld, scale []float64, weight float64) (sy, yy float64)", extendSecant)
	kernel("momentumStepSIMD", "func(next, point, v, x, grad, gradOld, pull []float64, keep, step float64) float64", momentumStep)
}

func dot(v isa) {
	a, b := base("a"), base("b")
	zero(upTo(4)...)
	v.each(length("a"), 4, func(s step, u int) {
		VFMADD231PD(s.operand(b, u, 5), s.load(a, u, 4), v.reg(u))
	})
	result(v.fold(add, 4, upTo(4)...), 0)
}

func axpyTo(v isa) {
	dst, y, x, alpha := base("dst"), base("y"), base("x"), v.broadcast("alpha", 0)
	v.each(length("dst"), 4, func(s step, u int) {
		sum := s.load(y, u, 1)
		VFMADD231PD(s.operand(x, u, 2), alpha, sum)
		s.store(sum, dst, u)
	})
}

func scaleTo(v isa) {
	dst, x, alpha := base("dst"), base("x"), v.broadcast("alpha", 0)
	v.each(length("dst"), 4, func(s step, u int) {
		VMULPD(s.operand(x, u, 1), alpha, v.reg(1))
		s.store(v.reg(1), dst, u)
	})
}

// difference puts vector u of a-b in register i, and may use the next.
func (s step) difference(a, b reg.Register, u, i int) reg.Register {
	VSUBPD(s.operand(b, u, i+1), s.load(a, u, i), s.reg(i))
	return s.reg(i)
}

func squaredDistance(v isa) {
	a, b := base("a"), base("b")
	zero(upTo(4)...)
	v.each(length("a"), 4, func(s step, u int) {
		d := s.difference(a, b, u, 4)
		VFMADD231PD(d, d, v.reg(u))
	})
	result(v.fold(add, 4, upTo(4)...), 0)
}

func mulTo(v isa) {
	dst, a, b := base("dst"), base("a"), base("b")
	v.each(length("dst"), 4, func(s step, u int) {
		VMULPD(s.operand(b, u, 1), s.load(a, u, 0), v.reg(0))
		s.store(v.reg(0), dst, u)
	})
}

func scaledSquares(v isa) {
	a, scale := base("a"), base("scale")
	zero(upTo(4)...)
	v.each(length("a"), 4, func(s step, u int) {
		VMULPD(s.operand(scale, u, 5), s.load(a, u, 4), v.reg(4))
		VFMADD231PD(v.reg(4), v.reg(4), v.reg(u))
	})
	result(v.fold(add, 4, upTo(4)...), 0)
}

func recurse(v isa) {
	estimate, fresh, stale, keep := base("v"), base("fresh"), base("stale"), v.broadcast("keep", 4)
	zero(upTo(4)...)
	v.each(length("v"), 2, func(s step, u int) {
		innovation, updated := s.difference(stale, estimate, u, 5), s.load(fresh, u, 7)
		VFNMADD231PD(innovation, keep, updated)
		s.store(innovation, stale, u)
		s.store(updated, estimate, u)
		VFMADD231PD(innovation, innovation, v.reg(u))
		VFMADD231PD(updated, updated, v.reg(2+u))
	})
	for k := range 2 {
		result(v.fold(add, 5, 2*k, 2*k+1), k)
	}
}

func descend(v isa) {
	target, move, x, force, size := base("target"), base("move"), base("x"), base("force"), v.broadcast("step", 6)
	zero(upTo(6)...)
	ifEmpty("scale", func(plain bool) {
		ifEmpty("lower", func(unbounded bool) {
			lower, upper, scale, inverse := base("lower"), base("upper"), base("scale"), base("inverse")
			v.each(length("target"), 2, func(s step, u int) {
				from, push, to := s.load(x, u, 7), s.load(force, u, 8), v.reg(9)
				direction := push
				if !plain {
					unit := s.load(scale, u, 10)
					direction = v.reg(11)
					VMULPD(unit, push, direction)
					VMULPD(unit, direction, direction)
				}
				VMOVAPD(from, to)
				VFNMADD231PD(direction, size, to)
				if !unbounded {
					VMAXPD(to, s.load(lower, u, 10), to)
					VMINPD(to, s.load(upper, u, 10), to)
				}
				s.store(to, target, u)
				VSUBPD(from, to, to)
				s.store(to, move, u)
				VFMADD231PD(to, push, v.reg(2+u))
				for _, sum := range []int{u, 4 + u} {
					if !plain {
						VMULPD(s.operand(inverse, u, 10), to, to)
					}
					VFMADD231PD(to, to, v.reg(sum))
				}
			})
		})
	})
	for k := range 3 {
		result(v.fold(add, 7, 2*k, 2*k+1), k)
	}
}

func equal(v isa) {
	const differsOrNaN = 4
	a, b, differing, done := base("a"), base("b"), GP32(), newLabel("done")
	XORL(differing, differing)
	v.each(length("a"), 4, func(s step, u int) {
		if v == avx512 {
			VCMPPD(Imm(differsOrNaN), s.operand(b, u, 1), s.load(a, u, 0), reg.K2)
			KMOVB(reg.K2, differing)
		} else {
			VCMPPD(Imm(differsOrNaN), s.operand(b, u, 1), s.load(a, u, 0), v.reg(0))
			VMOVMSKPD(v.reg(0), differing)
		}
		TESTL(differing, differing)
		JNE(done)
	})
	place(done)
	same := GP8()
	TESTL(differing, differing)
	SETEQ(same)
	Store(same, ReturnIndex(0))
}

func clip(v isa) {
	x, lower, upper := base("x"), base("lower"), base("upper")
	v.each(length("x"), 4, func(s step, u int) {
		// On NaN these return their first operand.
		value := s.load(x, u, 0)
		VMAXPD(value, s.load(lower, u, 1), value)
		VMINPD(value, s.load(upper, u, 1), value)
		s.store(value, x, u)
	})
}

// matVec4 multiplies four rows by x, which it reads once.
func matVec4(v isa) {
	x, n, rows := base("x"), length("x"), []reg.Register{base("a")}
	for k := range 3 {
		rows = append(rows, GP64())
		LEAQ(Mem{Base: rows[k], Index: n, Scale: 8}, rows[k+1])
	}
	zero(upTo(8)...)
	v.each(n, 2, func(s step, u int) {
		shared := s.load(x, u, 8)
		for k, row := range rows {
			VFMADD231PD(s.operand(row, u, 9), shared, v.reg(4*u+k))
		}
	})
	for k := range rows {
		VADDPD(v.reg(4+k), v.reg(k), v.reg(k))
	}
	v.storeSums(0, len(rows), base("dst"))
}

// addMatTVec4 adds four weighted rows, which start at a[rows[k]], to dst.
func addMatTVec4(v isa) {
	dst, a, starts, weights := base("dst"), base("a"), integer("rows"), integer("w")
	var rows []reg.Register
	for k := range 4 {
		row := GP64()
		MOVQ(at(starts, 8*k), row)
		LEAQ(Mem{Base: a, Index: row, Scale: 8}, row)
		VBROADCASTSD(at(weights, 8*k), v.reg(k))
		rows = append(rows, row)
	}
	v.each(length("dst"), 2, func(s step, u int) {
		sum := s.load(dst, u, 4)
		for k, row := range rows {
			VFMADD231PD(s.operand(row, u, 5), v.reg(k), sum)
		}
		s.store(sum, dst, u)
	})
}

func secant(v isa) {
	sOut, yOut, xNew, xOld, gNew, gOld := base("s"), base("y"), base("xNew"), base("xOld"), base("gNew"), base("gOld")
	zero(upTo(6)...)
	ifEmpty("scale", func(plain bool) {
		scale, inverse := base("scale"), base("inverse")
		v.each(length("s"), 2, func(s step, u int) {
			dx, dg := s.difference(xNew, xOld, u, 6), s.difference(gNew, gOld, u, 8)
			s.store(dx, sOut, u)
			s.store(dg, yOut, u)
			VFMADD231PD(dx, dg, v.reg(2+u))
			if !plain {
				VMULPD(s.operand(inverse, u, 7), dx, dx)
				VMULPD(s.operand(scale, u, 9), dg, dg)
			}
			VFMADD231PD(dx, dx, v.reg(u))
			VFMADD231PD(dg, dg, v.reg(4+u))
		})
	})
	for k := range 3 {
		result(v.fold(add, 6, 2*k, 2*k+1), k)
	}
}

func extendSecant(v isa) {
	y, move, gNew, gOld, weight := base("y"), base("s"), base("gNew"), base("gOld"), v.broadcast("weight", 4)
	zero(upTo(4)...)
	ifEmpty("scale", func(plain bool) {
		scale := base("scale")
		v.each(length("y"), 2, func(s step, u int) {
			sum := s.load(y, u, 5)
			VFMADD231PD(s.difference(gNew, gOld, u, 6), weight, sum)
			s.store(sum, y, u)
			VFMADD231PD(s.operand(move, u, 6), sum, v.reg(u))
			if !plain {
				VMULPD(s.operand(scale, u, 6), sum, sum)
			}
			VFMADD231PD(sum, sum, v.reg(2+u))
		})
	})
	for k := range 2 {
		result(v.fold(add, 5, 2*k, 2*k+1), k)
	}
}

func momentumStep(v isa) {
	next, point, estimate, x, g, gOld := base("next"), base("point"), base("v"), base("x"), base("grad"), base("gradOld")
	keep, size, nothing := v.broadcast("keep", 2), v.broadcast("step", 3), v.reg(4)
	zero(0, 1, 4)
	ifEmpty("pull", func(noPull bool) {
		pull := base("pull")
		v.each(length("next"), 2, func(s step, u int) {
			d := s.difference(estimate, gOld, u, 5)
			VFMADD213PD(s.operand(g, u, 6), keep, d)
			s.store(d, estimate, u)
			if !noPull {
				VADDPD(s.operand(pull, u, 6), d, d)
			}
			moved := s.load(x, u, 6)
			VFNMADD231PD(d, size, moved)
			s.store(nothing, g, u)
			s.store(nothing, gOld, u)
			s.store(moved, next, u)
			s.store(moved, point, u)
			s.trim(d)
			VFMADD231PD(d, d, v.reg(u))
		})
	})
	result(v.fold(add, 2, 0, 1), 0)
}
