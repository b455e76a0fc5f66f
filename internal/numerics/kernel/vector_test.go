package kernel

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
)

const longest = 80 // past two unrolled rounds, a single one and a partial one

func TestReductions(t *testing.T) {
	atEveryShape(t, longest, func(a *arena, n int) {
		x, y := a.vector(n), a.vector(n)
		a.near("Dot", Dot(x, y), total(n, func(i int) float64 { return x[i] * y[i] }))
		a.near("SquaredDistance", SquaredDistance(x, y), total(n, func(i int) float64 { return (x[i] - y[i]) * (x[i] - y[i]) }))
	})
}

func TestAxpyAndScale(t *testing.T) {
	atEveryShape(t, longest, func(a *arena, n int) {
		dst, x, y := a.vector(n), a.vector(n), a.vector(n)
		AxpyTo(dst, y, 0.3, x)
		a.each("AxpyTo", dst, func(i int) float64 { return y[i] + 0.3*x[i] })
		ScaleTo(dst, -2, x)
		a.each("ScaleTo", dst, func(i int) float64 { return -2 * x[i] })
		Axpy(dst, 3, y)
		a.each("Axpy", dst, func(i int) float64 { return 3*y[i] - 2*x[i] })
		AxpyTo(dst, x, 0.5, dst)
		a.each("AxpyTo in place", dst, func(i int) float64 { return 1.5 * y[i] })
	})
}

func TestEqual(t *testing.T) {
	atEveryShape(t, longest, func(a *arena, n int) {
		x, y := a.vector(n), a.vector(n)
		copy(y, x)
		for i := range x {
			for _, pair := range [][2]float64{{1, math.Nextafter(1, 2)}, {math.NaN(), math.NaN()}, {0, math.Copysign(0, -1)}} {
				x[i], y[i] = pair[0], pair[1]
				if got := Equal(x, y); got != (x[i] == y[i]) {
					a.Fatalf("Equal is %v with %v at %d", got, pair, i)
				}
			}
		}
	})
}

func TestClip(t *testing.T) {
	atEveryShape(t, longest, func(a *arena, n int) {
		x, lower, upper := a.vector(n), a.vector(n), a.vector(n)
		want := make([]float64, n)
		for i := range x {
			upper[i] = lower[i] + math.Abs(upper[i])
			switch a.random.IntN(6) {
			case 0:
				x[i] = math.NaN()
			case 1:
				lower[i] = math.Inf(-1)
			case 2:
				upper[i] = math.Inf(1)
			}
			want[i] = min(max(x[i], lower[i]), upper[i])
		}
		if Clip(x, lower, upper); !floats.Same(x, want) {
			a.Fatalf("got %v, want %v", x, want)
		}
	})
}

func TestMatrixProducts(t *testing.T) {
	atEveryShape(t, 50, func(a *arena, n int) {
		rows := a.random.IntN(14)
		matrix, x, w, product, sum := a.vector(rows*n), a.vector(n), a.vector(rows), a.vector(rows), a.vector(n)
		MatVec(product, matrix, x)
		a.each("MatVec", product, func(i int) float64 { return total(n, func(j int) float64 { return matrix[i*n+j] * x[j] }) })

		want := slices.Clone(sum)
		for i := range w {
			if row := matrix[i*n:][:n]; a.random.IntN(4) == 0 {
				w[i] = 0
				floats.AddConst(math.NaN(), row)
			} else {
				floats.AddScaled(want, w[i], row)
			}
		}
		apart := a.vector(n)
		AddMatTVecTo(apart, sum, matrix, w)
		a.each("AddMatTVecTo", apart, func(j int) float64 { return want[j] })
		AddMatTVec(sum, matrix, w)
		a.each("AddMatTVec", sum, func(j int) float64 { return want[j] })
	})
}

func TestSecant(t *testing.T) {
	atEveryShape(t, longest, func(a *arena, n int) {
		s, y, xNew, xOld, gNew, gOld := a.vector(n), a.vector(n), a.vector(n), a.vector(n), a.vector(n), a.vector(n)
		for _, units := range a.units(n) {
			ss, sy, yy := Secant(s, y, xNew, xOld, gNew, gOld, units)
			a.each("s", s, func(i int) float64 { return xNew[i] - xOld[i] })
			a.each("y", y, func(i int) float64 { return gNew[i] - gOld[i] })
			a.near("ss", ss, squaresIn(units, -1, s))
			a.near("sy", sy, floats.Dot(s, y))
			a.near("yy", yy, squaresIn(units, 1, y))
		}
	})
}

func TestExtendSecant(t *testing.T) {
	atEveryShape(t, longest, func(a *arena, n int) {
		y, s, gNew, gOld := a.vector(n), a.vector(n), a.vector(n), a.vector(n)
		for _, units := range a.units(n) {
			before := slices.Clone(y)
			sy, yy := ExtendSecant(y, s, gNew, gOld, units, -0.4)
			a.each("y", y, func(i int) float64 { return before[i] - 0.4*(gNew[i]-gOld[i]) })
			a.near("sy", sy, floats.Dot(s, y))
			a.near("yy", yy, squaresIn(units, 1, y))
		}
	})
}

// units returns no units, and random ones.
func (a *arena) units(n int) []Units {
	u := Units{a.vector(n), a.vector(n)}
	for i := range n {
		u.Scale[i] = 0.5 + a.random.Float64()
		u.Inverse[i] = 1 / u.Scale[i]
	}
	return []Units{{}, u}
}

func unitPower(units Units, i int, power float64) float64 {
	if units.Scale == nil {
		return 1
	}
	return math.Pow(units.Scale[i], power)
}

// squaresIn returns Σ (v_i u_i^power)².
func squaresIn(units Units, power float64, v []float64) float64 {
	return total(len(v), func(i int) float64 { return v[i] * v[i] * unitPower(units, i, 2*power) })
}

func TestMomentumStep(t *testing.T) {
	atEveryShape(t, longest, func(a *arena, n int) {
		for _, pull := range [][]float64{nil, a.vector(n)} {
			next, point, v, x, g, gOld := a.vector(n), a.vector(n), a.vector(n), a.vector(n), a.vector(n), a.vector(n)
			wantV, d := make([]float64, n), make([]float64, n)
			copy(d, pull)
			for i := range d {
				wantV[i] = g[i] + 0.7*(v[i]-gOld[i])
				d[i] += wantV[i]
			}
			a.near("|d|²", MomentumStep(next, point, v, x, g, gOld, pull, 0.7, 0.1), floats.Dot(d, d))
			a.each("v", v, func(i int) float64 { return wantV[i] })
			a.each("next", next, func(i int) float64 { return x[i] - 0.1*d[i] })
			if zeros := make([]float64, n); !slices.Equal(point, next) || !slices.Equal(g, zeros) || !slices.Equal(gOld, zeros) {
				a.Fatal("point differs from next, or a gradient is not zeroed")
			}
		}
	})
}

func TestShrinkToBall(t *testing.T) {
	onEachSet(t, func(t *testing.T) {
		a := &arena{T: t, random: rand.New(rand.NewPCG(3, 4))}
		for trial := range 2000 {
			x, radius := a.vector(1+a.random.IntN(800)), []float64{0.3, 1e-200, 1e200}[trial%3]
			direction := floats.ScaleTo(make([]float64, len(x)), 1/floats.Norm(x, 2), x)
			length := []float64{radius / 2, radius, radius * 3, 1e300}[trial%4]
			floats.ScaleTo(x, length, direction)
			ShrinkToBall(x, radius)
			a.each("x", direction, func(i int) float64 { return x[i] / min(length, radius) })
			plain := math.Sqrt(total(len(x), func(i int) float64 { return x[i] * x[i] }))
			if floats.Norm(x, 2) > radius || radius == 0.3 && plain > radius {
				t.Fatalf("the norm is %v or %v, above %v", floats.Norm(x, 2), plain, radius)
			}
			once := slices.Clone(x)
			if ShrinkToBall(x, radius); !slices.Equal(x, once) {
				t.Fatal("a second projection moved the point")
			}
		}
	})
}

func BenchmarkMomentumStep(b *testing.B) {
	onEachSet(b, func(b *testing.B) {
		for _, n := range []int{10, 50, 10_000} {
			var v [6][]float64
			for i := range v {
				v[i] = make([]float64, n)
			}
			b.Run(fmt.Sprint(n), func(b *testing.B) {
				for b.Loop() {
					MomentumStep(v[0], v[1], v[2], v[3], v[4], v[5], nil, 0.5, 0.1)
				}
			})
		}
	})
}

func TestEntrywiseProducts(t *testing.T) {
	atEveryShape(t, longest, func(a *arena, n int) {
		dst, x, y := a.vector(n), a.vector(n), a.vector(n)
		MulTo(dst, x, y)
		a.each("MulTo", dst, func(i int) float64 { return x[i] * y[i] })
		a.near("ScaledSquares", ScaledSquares(x, y), total(n, func(i int) float64 { return dst[i] * dst[i] }))
	})
}

func TestRecurse(t *testing.T) {
	atEveryShape(t, longest, func(a *arena, n int) {
		v, fresh, stale := a.vector(n), a.vector(n), a.vector(n)
		oldV, oldStale := slices.Clone(v), slices.Clone(stale)
		innovation, squares := Recurse(v, fresh, stale, 0.7)
		a.each("v", v, func(i int) float64 { return fresh[i] + 0.7*(oldV[i]-oldStale[i]) })
		a.each("stale", stale, func(i int) float64 { return oldStale[i] - oldV[i] })
		a.near("innovation", innovation, floats.Dot(stale, stale))
		a.near("squares", squares, floats.Dot(v, v))
	})
}

func TestDescend(t *testing.T) {
	atEveryShape(t, longest, func(a *arena, n int) {
		target, move, x, force, lower, upper := a.vector(n), a.vector(n), a.vector(n), a.vector(n), a.vector(n), a.vector(n)
		for i := range upper {
			upper[i] = lower[i] + math.Abs(upper[i])
		}
		for _, bounds := range [][2][]float64{{}, {lower, upper}} {
			for _, units := range a.units(n) {
				squares, slope, push := Descend(target, move, x, force, bounds[0], bounds[1], units, 0.3)
				a.each("target", target, func(i int) float64 {
					free := x[i] - 0.3*unitPower(units, i, 2)*force[i]
					if bounds[0] == nil {
						return free
					}
					return min(max(free, lower[i]), upper[i])
				})
				a.each("move", move, func(i int) float64 { return target[i] - x[i] })
				a.near("squares", squares, squaresIn(units, -1, move))
				a.near("slope", slope, floats.Dot(move, force))
				a.near("push", push, squaresIn(units, -2, move))
			}
		}
	})
}
