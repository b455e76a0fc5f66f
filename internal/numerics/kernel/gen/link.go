package main

import (
	"math"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

func linkKernels() {
	kernel("sigmoidSIMD", "func(slopes, z []float64) float64", sigmoid)
	kernel("softplusSIMD", "func(slopes, z []float64) (positive, excess float64)", softplus)
	kernel("decaySIMD", "func(z []float64)", decay)
}

// The links work on several vectors at once, to hide the polynomial's latency.
// Each has three registers; 12 to 14 are shared.
const (
	linkUnroll = 4
	linkSpare  = 14
)

func (s step) linkRegisters(body func(u int, a, b, c reg.Register)) {
	for u := range s.vectors {
		body(u, s.reg(3*u), s.reg(3*u+1), s.reg(3*u+2))
	}
}

// with emits body for each vector, with k holding value.
func (s step) with(value float64, body func(k, a, b, c reg.Register)) {
	k := s.constant(value, linkSpare)
	s.linkRegisters(func(_ int, a, b, c reg.Register) { body(k, a, b, c) })
}

// exponentials leaves e = exp(-|z|) in each vector's a.
// It splits -|z| into n·ln 2 + r, with |r| <= ln(2)/2, and sums exp(r)'s series.
func (s step) exponentials(z reg.Register) {
	const (
		floor   = -700            // keeps 2ⁿ a normal number
		rounder = 0x1.8p52 + 1023 // adding it leaves n's biased exponent in the low bits
		ln2High = 0x1.62e42feep-1 // short enough that n times it is exact
		degree  = 13
	)
	s.linkRegisters(func(u int, _, _, _ reg.Register) { s.load(z, u, 3*u) })
	s.with(math.Copysign(0, -1), func(k, r, _, _ reg.Register) { VORPD(k, r, r) })
	s.with(floor, func(k, r, _, _ reg.Register) { VMAXPD(r, k, r) })
	s.with(math.Log2E, func(k, r, _, power reg.Register) { VMULPD(k, r, power) })
	s.with(rounder, func(k, _, n, power reg.Register) {
		VADDPD(k, power, power)
		VSUBPD(k, power, n)
		VPSLLQ(Imm(52), power, power)
	})
	for _, part := range []float64{ln2High, math.Ln2 - ln2High} {
		s.with(part, func(k, r, n, _ reg.Register) { VFNMADD231PD(k, n, r) })
	}
	s.with(1/math.Gamma(degree+1), func(k, _, sum, _ reg.Register) { VMOVAPD(k, sum) })
	for i := degree - 1; i >= 0; i-- {
		s.with(1/math.Gamma(float64(i+1)), func(k, r, sum, _ reg.Register) { VFMADD213PD(k, r, sum) })
	}
	s.linkRegisters(func(_ int, e, sum, power reg.Register) { VMULPD(power, sum, e) })
}

// logistics is exponentials, and leaves 1/(1+e) in each vector's b.
func (s step) logistics(z reg.Register) {
	s.exponentials(z)
	s.with(1, func(one, e, b, _ reg.Register) {
		VADDPD(one, e, b)
		VDIVPD(b, one, b)
	})
}

// bySign sets positive to negative in the lanes where z is negative.
func (s step) bySign(z, negative, positive reg.Register) {
	if s.isa == avx512 {
		VPMOVQ2M(z, reg.K2)
		VMOVAPD(negative, reg.K2, positive)
		return
	}
	VBLENDVPD(z, negative, positive, positive)
}

func decay(v isa) {
	z := base("z")
	v.sweep(length("z"), 1, func(s step) {
		s.exponentials(z)
		s.store(s.reg(0), z, 0)
	})
}

func sigmoid(v isa) {
	const sum = 12
	slopes, z := base("slopes"), base("z")
	zero(sum)
	v.sweep(length("z"), linkUnroll, func(s step) {
		s.logistics(z)
		s.linkRegisters(func(u int, small, large, slope reg.Register) {
			VMULPD(large, small, small)
			VMULPD(large, small, slope)
			s.bySign(s.load(z, u, linkSpare), small, large)
			s.store(slope, slopes, u)
			s.trim(large)
			VADDPD(large, v.reg(sum), v.reg(sum))
		})
	})
	result(v.fold(add, linkSpare, sum), 0)
}

// softplus returns Σ max(z, 0) and Π(1+e) - 1, whose log1p is the rest of the sum.
func softplus(v isa) {
	const positive, excess = 12, 13
	compound := func(a, b, c Op) { // c = (1+a)(1+b) - 1, where c is b
		VFMADD213PD(a, b, a)
		VADDPD(a, b, c)
	}
	slopes, z := base("slopes"), base("z")
	zero(positive, excess)
	v.sweep(length("z"), linkUnroll, func(s step) {
		s.logistics(z)
		s.linkRegisters(func(u int, e, large, small reg.Register) {
			VMULPD(large, e, small)
			s.trim(e)
			compound(e, v.reg(excess), v.reg(excess))
			score := s.load(z, u, linkSpare)
			s.bySign(score, small, large)
			s.store(large, slopes, u)
			zero(3 * u)
			VMAXPD(score, e, score)
			VADDPD(score, v.reg(positive), v.reg(positive))
		})
	})
	result(v.fold(add, linkSpare, positive), 0)
	result(v.fold(compound, linkSpare, excess), 1)
}
