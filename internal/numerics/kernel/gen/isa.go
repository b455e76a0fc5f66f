package main

import (
	"fmt"
	"math"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// isa is an instruction set, known by the float64 lanes of its vectors. Each
// kernel is written once against it.
type isa int

const (
	scalar isa = 1
	avx2   isa = 4
	avx512 isa = 8
)

// kernel emits a function that runs the body of the active instruction set.
func kernel(name, signature string, body func(v isa)) {
	TEXT(name, NOSPLIT, signature)
	Pragma("noescape")
	narrow := newLabel("avx2")
	CMPB(NewDataAddr(Symbol{Name: "·useAVX512"}, 0), Imm(0))
	JE(narrow)
	for _, v := range []isa{avx512, avx2} {
		if v == avx2 {
			place(narrow)
		}
		Commentf("%d lanes", v)
		body(v)
		VZEROUPPER()
		RET()
	}
}

func (v isa) bytes() int { return 8 * int(v) }

// reg returns vector register i at full width.
func (v isa) reg(i int) reg.Register {
	return reg.Vector.Lookup(reg.Index(i), map[isa]reg.Spec{scalar: reg.S128, avx2: reg.S256, avx512: reg.S512}[v])
}

// spare returns the number of the last register.
func (v isa) spare() int {
	if v == avx512 {
		return 31
	}
	return 15
}

func (v isa) move(src, dst Op) {
	if v == scalar {
		VMOVSD(src, dst)
	} else {
		VMOVUPD(src, dst)
	}
}

// spread fills each lane of dst with one float.
func (v isa) spread(src, dst Op) {
	if v == scalar {
		VMOVSD(src, dst)
	} else {
		VBROADCASTSD(src, dst)
	}
}

func (v isa) multiplyAdd(a, b, sum Op) {
	if v == scalar {
		VFMADD231SD(a, b, sum)
	} else {
		VFMADD231PD(a, b, sum)
	}
}

func xmm(i int) reg.Register { return reg.Vector.Lookup(reg.Index(i), reg.S128) }

func zero(registers ...int) {
	for _, i := range registers {
		VXORPD(xmm(i), xmm(i), xmm(i))
	}
}

// upTo returns 0, 1, ..., n-1.
func upTo(n int) (numbers []int) {
	for i := range n {
		numbers = append(numbers, i)
	}
	return numbers
}

// combiner emits c = a op b.
type combiner func(a, b, c Op)

func add(a, b, c Op) { VADDPD(a, b, c) }

// foldToPair combines the even lanes of register i, and the odd ones, in its lowest two.
func (v isa) foldToPair(op combiner, i, spare int) {
	if v == avx512 {
		VEXTRACTF64X4(Imm(1), v.reg(i), avx2.reg(spare))
		op(avx2.reg(spare), avx2.reg(i), avx2.reg(i))
		VEXTRACTF64X2(Imm(1), avx2.reg(i), xmm(spare))
	} else {
		VEXTRACTF128(Imm(1), avx2.reg(i), xmm(spare))
	}
	op(xmm(spare), xmm(i), xmm(i))
}

// fold combines all lanes of the registers, and returns the one that holds the result.
func (v isa) fold(op combiner, spare int, registers ...int) reg.Register {
	for ; len(registers) > 1; registers = append(registers[2:], registers[0]) {
		op(v.reg(registers[1]), v.reg(registers[0]), v.reg(registers[0]))
	}
	i := registers[0]
	v.foldToPair(op, i, spare)
	VUNPCKHPD(xmm(i), xmm(i), xmm(spare))
	op(xmm(spare), xmm(i), xmm(i))
	return xmm(i)
}

// storeSums stores the sum of the lanes of each of n registers from first.
func (v isa) storeSums(first, n int, dst reg.Register) {
	for k := 0; k+1 < n; k += 2 {
		a, b, spare := v.reg(first+k), v.reg(first+k+1), v.reg(v.spare())
		VUNPCKHPD(b, a, spare)
		VUNPCKLPD(b, a, a)
		VADDPD(spare, a, a)
		v.foldToPair(add, first+k, v.spare())
		VMOVUPD(xmm(first+k), at(dst, 8*k))
	}
	if n%2 == 1 {
		VMOVSD(v.fold(add, v.spare(), first+n-1), at(dst, 8*(n-1)))
	}
}

func base(slice string) reg.Register   { return Load(Param(slice).Base(), GP64()) }
func length(slice string) reg.Register { return Load(Param(slice).Len(), GP64()) }
func integer(name string) reg.Register { return Load(Param(name), GP64()) }

// bytesOf loads an argument that counts floats, as a count of bytes.
func bytesOf(name string) reg.Register {
	r := integer(name)
	SHLQ(Imm(3), r)
	return r
}

func at(pointer reg.Register, offset int) Mem { return Mem{Base: pointer, Disp: offset} }

// argument returns the address of a scalar argument.
func argument(name string) Mem {
	slot, err := Param(name).Resolve()
	if err != nil {
		panic(err)
	}
	return slot.Addr
}

// broadcast fills register i with a float64 argument.
func (v isa) broadcast(name string, i int) reg.Register {
	VBROADCASTSD(argument(name), v.reg(i))
	return v.reg(i)
}

// result stores the lowest lane of r as result number i.
func result(r reg.Register, i int) {
	slot, err := ReturnIndex(i).Resolve()
	if err != nil {
		panic(err)
	}
	VMOVSD(r, slot.Addr)
}

var constants = map[uint64]Mem{}

// constant fills register i with value.
func (v isa) constant(value float64, i int) reg.Register {
	bits := math.Float64bits(value)
	if _, ok := constants[bits]; !ok {
		constants[bits] = ConstData(fmt.Sprintf("f%016x", bits), U64(bits))
	}
	VBROADCASTSD(constants[bits], v.reg(i))
	return v.reg(i)
}

var labels int

func newLabel(name string) LabelRef {
	labels++
	return LabelRef(fmt.Sprintf("%s%d", name, labels))
}

func place(label LabelRef) { Label(string(label)) }

// while emits: for i < end { body }. The body advances i.
func while(i, end Op, body func()) {
	loop, done := newLabel("loop"), newLabel("done")
	CMPQ(i, end)
	JGE(done)
	place(loop)
	body()
	CMPQ(i, end)
	JL(loop)
	place(done)
}

// cases emits a switch on r, which must hold one of the values.
func cases(r Op, values []int, body func(value int)) {
	done := newLabel("done")
	for i, value := range values {
		if i == len(values)-1 {
			body(value)
			break
		}
		next := newLabel("case")
		CMPQ(r, Imm(uint64(value)))
		JNE(next)
		body(value)
		JMP(done)
		place(next)
	}
	place(done)
}

// ifEmpty emits body(true) for an empty slice argument, and body(false) for any other.
func ifEmpty(slice string, body func(empty bool)) {
	cases(length(slice), []int{0, 1}, func(length int) { body(length == 0) })
}
