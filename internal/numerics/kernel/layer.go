package kernel

import (
	"unsafe"

	"golang.org/x/exp/constraints"
)

// These kernels are the layers of a network. Only float32 has assembly, whose
// two forms add in the same order and so give the same bits.

const (
	// Panel divides the width of every product, which is padded to suit.
	Panel = 16
	// Tile divides the number of rows of a dense product.
	Tile = 4
)

// Entry is a non-zero of a sparse vector.
type Entry[F constraints.Float] struct {
	Index uint32
	Value F
}

// Strided is a matrix whose entry (i, j) is Data[i*Down+j*Across].
type Strided[F constraints.Float] struct {
	Data         []F
	Down, Across int
}

func accelerated[F constraints.Float]() bool { return unsafe.Sizeof(F(0)) == 4 && useSIMD }

// singles returns the address of s, whose elements must be accelerated.
func singles[F constraints.Float](s []F) *float32 {
	return (*float32)(unsafe.Pointer(unsafe.SliceData(s)))
}

// Combine sets dst to Σ e.Value·table[e.Index·stride:] over the entries. The
// assembly does not check the indices against the table.
func Combine[F constraints.Float](dst, table []F, stride int, entries []Entry[F]) {
	switch {
	case accelerated[F]() && len(dst)%Panel == 0:
		combineSIMD(singles(dst), singles(table), (*uint64)(unsafe.Pointer(unsafe.SliceData(entries))), len(entries), len(dst), stride)
	case len(dst) == 1:
		var sum F
		for _, e := range entries {
			sum += e.Value * table[int(e.Index)*stride]
		}
		dst[0] = sum
	default:
		clear(dst)
		for _, e := range entries {
			addScaled(dst, e.Value, table[int(e.Index)*stride:])
		}
	}
}

// Product sets c to a·b, where a is rows by depth and b is depth by width, none
// of them 0. The rows of b and c are contiguous, and start a stride apart.
func Product[F constraints.Float](c []F, cStride int, a Strided[F], b []F, bStride, rows, depth, width int) {
	_, _, _ = c[(rows-1)*cStride+width-1], a.Data[(rows-1)*a.Down+(depth-1)*a.Across], b[(depth-1)*bStride+width-1]
	if accelerated[F]() && rows%Tile == 0 && width%Panel == 0 {
		for i := 0; i < rows; i += Tile {
			productSIMD(singles(c[i*cStride:]), singles(a.Data[i*a.Down:]), singles(b), cStride, a.Down, a.Across, bStride, depth, width)
		}
		return
	}
	for i := range rows {
		row := c[i*cStride:][:width]
		clear(row)
		for k := range depth {
			if factor := a.Data[i*a.Down+k*a.Across]; factor != 0 {
				addScaled(row, factor, b[k*bStride:])
			}
		}
	}
}

func addScaled[F constraints.Float](dst []F, alpha F, x []F) {
	for i, v := range x[:len(dst)] {
		dst[i] += alpha * v
	}
}

// Gate zeroes dst wherever by is not positive. Gate(z, z) is the rectifier, and
// Gate(slopes, z) applies its derivative. A NaN in by lets dst through.
func Gate[F constraints.Float](dst, by []F) {
	by = by[:len(dst)]
	if accelerated[F]() && len(dst)%Panel == 0 {
		gateSIMD(singles(dst), singles(by), len(dst))
		return
	}
	for i, v := range by {
		if v <= 0 {
			dst[i] = 0
		}
	}
}

// flush, added and taken away, leaves 0 of a number so small that its products
// could be subnormal, which many processors are a hundred times slower on.
const flush = 0x1p-40

// Narrow rounds src to dst, and the tiniest values to 0.
func Narrow[F constraints.Float](dst []F, src []float64) {
	src = src[:len(dst)]
	i := 0
	if accelerated[F]() && len(dst) >= Lanes {
		i = len(dst) / Lanes * Lanes
		narrowSIMD(singles(dst), src[:i], flush)
	}
	for ; i < len(dst); i++ {
		dst[i] = F(src[i]) + flush - flush
	}
}

// AddWide adds src + alpha·x to dst.
func AddWide[F constraints.Float](dst []float64, src []F, alpha F, x []F) {
	src, x = src[:len(dst)], x[:len(dst)]
	i := 0
	if accelerated[F]() && len(dst) >= Lanes {
		i = len(dst) / Lanes * Lanes
		addWideSIMD(dst[:i], singles(src), singles(x), float32(alpha))
	}
	for ; i < len(dst); i++ {
		dst[i] += float64(src[i] + alpha*x[i])
	}
}

// Prefetch starts to bring s into the cache.
func Prefetch[T any](s []T) {
	if useSIMD && len(s) > 0 {
		prefetchSIMD(nil, nil, unsafe.Slice((*byte)(unsafe.Pointer(&s[0])), uintptr(len(s))*unsafe.Sizeof(s[0])))
	}
}
