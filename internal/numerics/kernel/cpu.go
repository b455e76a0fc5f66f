// Package kernel holds the inner loops of the solver and the models.
//
// Each runs as AVX-512 or AVX2+FMA assembly, whichever the processor has, and
// otherwise as plain Go, which the build tag purego forces. The three agree to
// rounding, not bit for bit. The first slice of a vector kernel sets the
// length; the others must be at least as long.
package kernel

//go:generate go run -C gen . -out ../simd_amd64.s -stubs ../simd_amd64.go -pkg kernel

// useSIMD turns the assembly on, which then reads useAVX512. Only tests change them.
var useSIMD, useAVX512 = detect()

// shortest is the least length at which assembly repays its call.
const shortest = 16

func vectorize(n int) bool { return n >= shortest && useSIMD }

// InstructionSet names the code in use.
func InstructionSet() string {
	switch {
	case !useSIMD:
		return "Go"
	case useAVX512:
		return "AVX-512"
	}
	return "AVX2"
}
