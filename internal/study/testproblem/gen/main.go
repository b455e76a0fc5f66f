// Command gen writes the assembly of package testproblem. It is a module of its
// own, so that the project does not depend on avo. Run it by go generate in the
// folder above.
package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const (
	band     = 5
	runBytes = 64 // of one entry of eight matrices
)

func main() {
	ConstraintExpr("!purego")
	bandKernel("bandAVX512", reg.S512)
	bandKernel("bandAVX2", reg.S256)
	Generate()
}

// bandKernel multiplies by one band of rows of eight symmetric matrices, one in
// each lane. The band's rows start at first.
func bandKernel(name string, width reg.Spec) {
	TEXT(name, NOSPLIT, "func(y, entries, x []float64, first int)")
	Pragma("noescape")
	sum := func(r int) Op { return reg.Vector.Lookup(reg.Index(r), width) }
	factor := func(r int) Op { return sum(band + r) }
	entry, xj, yj := sum(2*band), sum(2*band+1), sum(2*band+2)
	base := func(slice string) Mem { return Mem{Base: Load(Param(slice).Base(), GP64())} }
	for half, label := range []string{"low", "high"}[:runBytes/width.Size()] {
		offset := half * int(width.Size())
		y, entries, x := base("y").Offset(offset), base("entries").Offset(offset), base("x")
		xBand := Mem{Base: Load(Param("first"), GP64())}
		LEAQ(x.Idx(xBand.Base, 8), xBand.Base)
		for r := range band {
			VXORPD(sum(r), sum(r), sum(r))
			VBROADCASTSD(xBand.Offset(8*r), factor(r))
		}
		JMP(LabelRef(label + "Test"))
		Label(label)
		VBROADCASTSD(x, xj)
		VMOVUPD(y, yj)
		for r := range band {
			VMOVUPD(entries.Offset(r*runBytes), entry)
			VFMADD231PD(entry, xj, sum(r))
			VFMADD231PD(entry, factor(r), yj)
		}
		VMOVUPD(yj, y)
		ADDQ(U32(band*runBytes), entries.Base)
		ADDQ(Imm(runBytes), y.Base)
		ADDQ(Imm(8), x.Base)
		Label(label + "Test")
		CMPQ(x.Base, xBand.Base)
		JL(LabelRef(label))
		for c := range band {
			for r := c; r < band; r++ {
				VMOVUPD(entries, entry)
				VFMADD231PD(entry, factor(c), sum(r))
				if r != c {
					VFMADD231PD(entry, factor(r), sum(c))
				}
				entries = entries.Offset(runBytes)
			}
			VMOVUPD(sum(c), y.Offset(c*runBytes))
		}
	}
	VZEROUPPER()
	RET()
}
