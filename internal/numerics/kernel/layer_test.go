package kernel

import (
	"math"
	"math/rand/v2"
	"testing"

	"golang.org/x/exp/constraints"
)

func normals[F constraints.Float](random *rand.Rand, n int) []F {
	s := make([]F, n)
	for i := range s {
		s[i] = F(random.NormFloat64())
	}
	return s
}

// expect compares all of got, so that it also sees a write where none is due.
func expect[F constraints.Float](t *testing.T, what string, got []F, want []float64) {
	t.Helper()
	for i, v := range got {
		if !(math.Abs(float64(v)-want[i]) <= 1e-5) {
			t.Fatalf("%s: entry %d of %d is %v, want %v", what, i, len(got), v, want[i])
		}
	}
}

func widened[F constraints.Float](s []F) (wide []float64) {
	for _, v := range s {
		wide = append(wide, float64(v))
	}
	return wide
}

func TestLayerKernels(t *testing.T) {
	onEachSet(t, checkLayerKernels[float32])
	t.Run("float64", checkLayerKernels[float64])
}

func checkLayerKernels[F constraints.Float](t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for _, width := range []int{1, 5, 8, 11, 16, 32, 48, 64, 112, 128, 240, 272} {
		rows, depth, stride := Tile*(1+random.IntN(3)), 1+random.IntN(20), width+random.IntN(5)
		b := normals[F](random, depth*stride)

		for _, a := range []Strided[F]{{normals[F](random, rows*depth), depth, 1}, {normals[F](random, rows*depth), 1, rows}} {
			c := normals[F](random, rows*(width+3))
			want := widened(c)
			for e := range rows * width {
				i, j := e/width, e%width
				want[i*(width+3)+j] = total(depth, func(k int) float64 { return float64(a.Data[i*a.Down+k*a.Across]) * float64(b[k*stride+j]) })
			}
			Product(c, width+3, a, b, stride, rows, depth, width)
			expect(t, "Product", c, want)
		}

		for _, count := range []int{0, 1, 9} {
			var entries []Entry[F]
			for _, value := range normals[F](random, count) {
				entries = append(entries, Entry[F]{random.Uint32N(uint32(depth)), value})
			}
			dst := normals[F](random, width+1)
			want := widened(dst)
			for j := range width {
				want[j] = total(count, func(e int) float64 { return float64(entries[e].Value) * float64(b[int(entries[e].Index)*stride+j]) })
			}
			Combine(dst[:width], b, stride, entries)
			expect(t, "Combine", dst, want)
		}

		dst, by := normals[F](random, width+1), normals[F](random, width+1)
		by[0], by[width/2] = 0, F(math.NaN())
		want := widened(dst)
		for j, v := range by[:width] {
			if v <= 0 {
				want[j] = 0
			}
		}
		Gate(dst[:width], by)
		expect(t, "Gate", dst, want)

		wide := normals[float64](random, width+1)
		wide[0] = 1e-35
		copy(want, wide[:width])
		if Narrow(dst[:width], wide); dst[0] != 0 {
			t.Errorf("Narrow kept %v", dst[0])
		}
		expect(t, "Narrow", dst, want)

		want = widened(wide)
		for j := range width {
			want[j] += float64(dst[j]) + 0.25*float64(b[j])
		}
		AddWide(wide[:width], dst, 0.25, b)
		expect(t, "AddWide", wide, want)
	}
}

// BenchmarkProduct's operands stay in the first cache, so it runs near the processor's peak.
func BenchmarkProduct(b *testing.B) {
	const rows, depth, width = 16, 64, 64
	random := rand.New(rand.NewPCG(1, 2))
	left := Strided[float32]{normals[float32](random, rows*depth), depth, 1}
	right, c := Align(normals[float32](random, depth*width+Panel)), Align(make([]float32, rows*width+Panel))
	onEachSet(b, func(b *testing.B) {
		for b.Loop() {
			Product(c, width, left, right, width, rows, depth, width)
		}
		b.ReportMetric(2*rows*depth*width*float64(b.N)/float64(b.Elapsed()), "GFLOP/s")
	})
}
