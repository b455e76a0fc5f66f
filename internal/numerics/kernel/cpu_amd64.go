//go:build !purego

package kernel

import "golang.org/x/sys/cpu"

func detect() (simd, avx512 bool) {
	simd = cpu.X86.HasAVX2 && cpu.X86.HasFMA
	return simd, simd && cpu.X86.HasAVX512F && cpu.X86.HasAVX512DQ && cpu.X86.HasAVX512VL
}
