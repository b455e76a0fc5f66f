package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
)

// symmetricKernel multiplies by one band of rows of eight symmetric matrices,
// one in each lane. The band's rows start at first.
func symmetricKernel() {
	const band = 5
	kernel("symmetricBandSIMD", "func(y, entries, x []float64, first int)", func(v isa) {
		sum, factor := func(r int) Op { return v.reg(r) }, func(r int) Op { return v.reg(band + r) }
		entry, xj, yj := v.reg(12), v.reg(13), v.reg(14)
		for half := 0; half < runBytes; half += v.bytes() {
			y, entries, x, xBand := base("y"), base("entries"), base("x"), bytesOf("first")
			ADDQ(x, xBand)
			zero(upTo(band)...)
			for r := range band {
				VBROADCASTSD(at(xBand, 8*r), factor(r))
			}
			while(x, xBand, func() {
				VBROADCASTSD(at(x, 0), xj)
				VMOVUPD(at(y, half), yj)
				for r := range band {
					VMOVUPD(at(entries, r*runBytes+half), entry)
					VFMADD231PD(entry, xj, sum(r))
					VFMADD231PD(entry, factor(r), yj)
				}
				VMOVUPD(yj, at(y, half))
				ADDQ(U32(band*runBytes), entries)
				ADDQ(Imm(runBytes), y)
				ADDQ(Imm(8), x)
			})
			offset := half
			for c := range band {
				for r := c; r < band; r++ {
					VMOVUPD(at(entries, offset), entry)
					VFMADD231PD(entry, factor(c), sum(r))
					if r != c {
						VFMADD231PD(entry, factor(r), sum(c))
					}
					offset += runBytes
				}
				VMOVUPD(sum(c), at(y, c*runBytes+half))
			}
		}
	})
}
