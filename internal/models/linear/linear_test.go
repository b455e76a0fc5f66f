package linear

import (
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/sparse"
)

// shape is a kind of data, and the storage that it should get.
type shape struct {
	name        string
	width       int
	fill        func(random *rand.Rand, add func(column int, value float64))
	height      int
	runs, coded bool
}

func pixels(random *rand.Rand, add func(int, float64)) {
	for j := random.IntN(9); j < 45; j++ {
		add(j, float64(random.IntN(256))/255)
	}
}

var shapes = []shape{
	{"dense", 21, func(random *rand.Rand, add func(int, float64)) {
		for j := range 21 {
			add(j, random.NormFloat64())
		}
	}, kernel.Bundle, true, false},
	{"pixels", 45, pixels, kernel.Bundle, true, true},
	{"bytes", 45, pixels, kernel.Bundle, true, true},
	{"indicators", 40, func(random *rand.Rand, add func(int, float64)) {
		add(30+random.IntN(10), 1)
		add(0, random.Float64())
		add(9, random.Float64())
		add(0, 0.25) // out of order, and repeated
	}, kernel.Bundle, false, false},
	{"scattered", 5000, func(random *rand.Rand, add func(int, float64)) {
		for range random.IntN(8) {
			add(random.IntN(5000), random.NormFloat64())
		}
	}, 1, false, false},
	{"stripes", 1021, func(random *rand.Rand, add func(int, float64)) {
		for range 3 {
			for j, first := 0, 8*random.IntN(128); j < 8 && first+j < 1021; j++ {
				add(first+j, random.NormFloat64())
			}
		}
	}, 1, true, false},
}

// fixture has three blocks, and a mean for each: of softplus, sigmoid and sigmoid.
type fixture struct {
	*Problem
	data *sparse.Matrix
	part []int
	x    []float64
}

func (s shape) fixture(t *testing.T, rows, outputs int) *fixture {
	random := rand.New(rand.NewPCG(uint64(rows), uint64(outputs)))
	f := &fixture{Problem: &Problem{Width: s.width}, x: make([]float64, (outputs+1)*s.width)}
	var b sparse.Builder
	for range rows {
		s.fill(random, b.Add)
		b.EndRow()
		f.part = append(f.part, random.IntN(3))
	}
	if f.data = b.Matrix(s.width); s.name == "bytes" {
		codes := make([]byte, rows*s.width)
		for i := range rows {
			f.data.DoRowNonZero(i, func(i, j int, v float64) { codes[i*s.width+j] = byte(math.Round(255 * v)) })
		}
		f.data = sparse.FromBytes(rows, s.width, codes, 255)
	}
	blocks, err := Pack(f.data, f.part, 3, Packing{})
	if err != nil {
		t.Fatal(err)
	}
	for k, link := range []Link{kernel.Softplus, kernel.Sigmoid, kernel.Sigmoid} {
		term := Term{Block: blocks[k], Link: link}
		for l := range outputs {
			term.Scores = append(term.Scores, []Difference{{l, None}, {l, outputs}, {None, l}}[k])
		}
		f.Terms, f.Means = append(f.Terms, term), append(f.Means, []int{k})
	}
	f.Constrain(1, None, 0.25)
	f.Constrain(2, 1, 0.5)
	for i := range f.x {
		f.x[i] = 0.3 * random.NormFloat64()
	}
	return f
}

// naive returns mean k and its gradient at x, straight from the data.
func (f *fixture) naive(k int, x []float64) (value float64, gradient []float64) {
	gradient = make([]float64, len(x))
	share := 1 / float64(f.Rows(k))
	for i, part := range f.part {
		if part != k {
			continue
		}
		for _, score := range f.Terms[k].Scores {
			each := func(do func(variable int, factor float64)) {
				f.data.DoRowNonZero(i, func(_, j int, v float64) {
					if score.Plus != None {
						do(score.Plus*f.Width+j, v)
					}
					if score.Minus != None {
						do(score.Minus*f.Width+j, -v)
					}
				})
			}
			var z float64
			each(func(j int, v float64) { z += v * x[j] })
			p := 1 / (1 + math.Exp(-z))
			loss, slope := p, p*(1-p)
			if k == 0 {
				loss, slope = math.Log1p(math.Exp(z)), p
			}
			value += share * loss
			each(func(j int, v float64) { gradient[j] += share * slope * v })
		}
	}
	return value, gradient
}

// everything returns, end to end, each result of the problem at x.
func (f *fixture) everything(x []float64, s Sample) []float64 {
	n := len(x)
	all := make([]float64, 5+5*n)
	all[0] = f.Objective(all[5:][:n], x, s)
	f.Product(all[5+n:][:n], x, []float64{3, 2}, s)
	f.Values(all[1:3], x, s)
	f.Product(all[5+2*n:][:n], x, []float64{3, 2}, s) // from the kept slopes
	f.Linearize(all[3:5], all[5+3*n:], n, x)
	return all
}

func (f *fixture) checkAgainstNaive(t *testing.T) {
	t.Helper()
	for range 2 { // the second point must not see the slopes of the first
		floats.Scale(-0.9, f.x)
		objective, gradient := f.naive(0, f.x)
		first, firstGradient := f.naive(1, f.x)
		second, secondGradient := f.naive(2, f.x)
		values := []float64{first - 0.25, second - first - 0.5}
		product := floats.AddScaledTo(make([]float64, len(f.x)), firstGradient, 2, secondGradient)
		floats.Sub(secondGradient, firstGradient)
		want := slices.Concat([]float64{objective}, values, values, gradient, product, product, firstGradient, secondGradient)
		if got := f.everything(f.x, Sample{}); !floats.EqualApprox(got, want, 1e-12) {
			t.Errorf("off by %g", floats.Distance(got, want, math.Inf(1)))
		}
	}
}

func TestEachStorageMatchesNaive(t *testing.T) {
	for _, s := range shapes {
		for _, outputs := range []int{1, 3, 9, 19} {
			if testing.Short() && outputs > 3 {
				continue
			}
			t.Run(fmt.Sprint(s.name, outputs), func(t *testing.T) {
				f := s.fixture(t, 800+outputs, outputs)
				if r := f.Terms[1].Block.rows; r.Height != s.height || r.Runs != s.runs || len(r.Codes) > 0 != s.coded {
					t.Errorf("stored with height %d, runs %v and %d codes", r.Height, r.Runs, len(r.Codes))
				}
				f.checkAgainstNaive(t)
				s.fixture(t, 13, outputs).checkAgainstNaive(t)
			})
		}
	}
}

func TestBitsDoNotDependOnCoresOrOnOtherCallers(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	f := shapes[3].fixture(t, 70_000, 2)
	f.checkAgainstNaive(t)
	if tasks := len(f.idle[0].tasks); tasks < 4 {
		t.Fatalf("the last pass had only %d tasks", tasks)
	}
	points := [][]float64{f.x, floats.ScaleTo(slices.Clone(f.x), 2, f.x)}
	for _, s := range []Sample{{}, {Size: 30_000, Seed: 1}} {
		runtime.GOMAXPROCS(1)
		want := [][]float64{f.everything(points[0], s), f.everything(points[1], s)}
		runtime.GOMAXPROCS(5)
		var callers sync.WaitGroup
		for caller := range 4 {
			callers.Go(func() {
				if !slices.Equal(f.everything(points[caller%2], s), want[caller%2]) {
					t.Errorf("caller %d got other bits for %+v", caller, s)
				}
			})
		}
		callers.Wait()
	}
}

func TestSeveralWavesMatchNaive(t *testing.T) {
	if testing.Short() {
		t.Skip("needs large tables")
	}
	f := shapes[4].fixture(t, 2000, 260)
	f.Means[0], f.Terms = nil, append(f.Terms, slices.Repeat(f.Terms[:1], 10)...)
	for term := 3; term < len(f.Terms); term++ {
		f.Means[0] = append(f.Means[0], term)
	}
	got := make([]float64, len(f.x))
	value := f.Objective(got, f.x, Sample{})
	if w := f.idle[0]; len(w.wave) == len(w.tasks) {
		t.Fatal("the pass took one wave")
	}
	want, gradient := f.naive(0, f.x) // of one copy of the term, over the rows of all ten
	if floats.Scale(10, gradient); math.Abs(value/(10*want)-1) > 1e-12 || !floats.EqualApprox(got, gradient, 1e-12) {
		t.Errorf("got %v, want %v, or the gradient differs", value, 10*want)
	}
}

// A sample must equal a pass over a block of just the rows that it drew.
func TestSamplesMatchTheirRows(t *testing.T) {
	for _, s := range shapes {
		for _, size := range []int{1, 7, 600} {
			f := s.fixture(t, 900, 3)
			got := make([]float64, len(f.x))
			value := f.Objective(got, f.x, Sample{size, 5})

			block := f.Terms[0].Block
			drawn := mat.NewDense(size, s.width, nil)
			for n, i := range f.idle[0].samples[0] {
				drawn.SetRow(n, block.unpack(i, s.width))
			}
			f.data, f.part = sparse.From(drawn), make([]int, size)
			want, gradient := f.naive(0, f.x)
			scale := float64(block.Len()) / float64(size)
			if floats.Scale(scale, gradient); math.Abs(value-scale*want) > 1e-12 || !floats.EqualApprox(got, gradient, 1e-12) {
				t.Errorf("%s, %d rows: got %v, want %v, or the gradient differs", s.name, size, value, scale*want)
			}
		}
	}
}

// unpack returns row i as a dense vector.
func (b *Block) unpack(i, width int) []float64 {
	r, row := &b.rows, make([]float64, width+lanes)
	for e := r.Starts[i/r.Height]; e < r.Starts[i/r.Height+1]; e++ {
		for lane := range r.Span() {
			place, column := (e*r.Height+i%r.Height)*r.Span()+lane, int(b.columns[r.Slots[e]])+lane
			if len(r.Codes) > 0 {
				row[column] += b.unit * float64(r.Codes[place])
			} else {
				row[column] += r.Values[place]
			}
		}
	}
	return row[:width]
}

func TestPanicInAPassLeavesTheProblemUsable(t *testing.T) {
	f := shapes[3].fixture(t, 70_000, 2)
	want := f.everything(f.x, Sample{})
	f.Terms[2].Link = func(_, _ []float64) float64 { panic("broken link") }
	func() {
		defer func() {
			if cause := recover(); cause != "broken link" {
				t.Errorf("recovered %v", cause)
			}
		}()
		f.Values(make([]float64, 2), make([]float64, len(f.x)), Sample{})
	}()
	f.Terms[2].Link = kernel.Sigmoid
	if !slices.Equal(f.everything(f.x, Sample{}), want) {
		t.Error("results changed after the panic")
	}
}

// testing.AllocsPerRun would turn the other workers off.
func TestParallelPassesDoNotAllocate(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(3))
	const passes = 20
	f := shapes[3].fixture(t, 70_000, 2)
	values, product := make([]float64, 2), make([]float64, len(f.x))
	// The count is the whole process's, and new goroutines and workers add to it
	// at times. An allocation in each pass would show in every round.
	var before, after runtime.MemStats
	for range 20 {
		runtime.ReadMemStats(&before)
		for range passes / 2 {
			f.Values(values, f.x, Sample{})
			f.Product(product, f.x, values, Sample{})
		}
		runtime.ReadMemStats(&after)
		if after.Mallocs-before.Mallocs < passes/2 && len(f.idle[0].workers) >= 2 {
			return
		}
	}
	t.Errorf("%d passes on %d workers still allocated %d times", passes, len(f.idle[0].workers), after.Mallocs-before.Mallocs)
}
