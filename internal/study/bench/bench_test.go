package bench

import (
	"flag"
	"math"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/models/dataset"
	"github.com/mlalm-go/mlalm/internal/numerics/sparse"
)

var dataFolder = flag.String("data", "", "the `folder` of the data sets")

// stopwatch keeps the least time of each contender, in seconds.
type stopwatch map[string]float64

func (s stopwatch) time(name string, work func()) {
	start := time.Now()
	work()
	if seconds := time.Since(start).Seconds(); s[name] == 0 || seconds < s[name] {
		s[name] = seconds
	}
}

func newStopwatch(b *testing.B) stopwatch {
	b.ReportMetric(0, "ns/op") // the contenders' total means nothing
	return stopwatch{}
}

func onCores(cores int, work func()) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
	work()
}

func must(b *testing.B, err error) {
	if err != nil {
		b.Helper()
		b.Fatal(err)
	}
}

func checkNear(b *testing.B, what string, got, want, tolerance float64) {
	if !(math.Abs(got-want) <= tolerance) {
		b.Helper()
		b.Fatalf("%s is %.9g, want %.9g within %g", what, got, want, tolerance)
	}
}

// corpus is a data set, with the optimum of problem (63) on it at the default options.
type corpus struct {
	name, file, labels string
	optimum            float64
}

var corpora = []corpus{
	{"MNIST", "mnist/train-images-idx3-ubyte.gz", "mnist/train-labels-idx1-ubyte.gz", 0.122371},
	{"covtype-100k", "covtype/covtype-100k.csv.gz", "", 1.669488},
}

func (c corpus) load(b *testing.B) *dataset.Set {
	if *dataFolder == "" {
		b.Skip("needs -data")
	}
	if c.labels != "" {
		c.labels = filepath.Join(*dataFolder, c.labels)
	}
	set, err := dataset.Load(filepath.Join(*dataFolder, c.file), c.labels)
	must(b, err)
	return set
}

func denseOf(m *sparse.Matrix) *mat.Dense {
	rows, cols := m.Dims()
	dense := mat.NewDense(rows, cols, nil)
	clear(dense.RawMatrix().Data) // so that untouched pages are not all one page of zeros
	for i := range rows {
		m.DoRowNonZero(i, dense.Set)
	}
	return dense
}

func origin(p mlalm.Problem) *mat.VecDense {
	n, _, _ := p.Dims()
	return mat.NewVecDense(n, nil)
}

func solve(b *testing.B, p mlalm.Problem, opts mlalm.Options) *mlalm.Result {
	solver, err := mlalm.NewSolver(p, opts)
	must(b, err)
	result, err := solver.Solve(b.Context(), origin(p))
	must(b, err)
	return result
}

func start(b *testing.B, p mlalm.Problem, opts mlalm.Options, x0 mat.Vector) *mlalm.Run {
	solver, err := mlalm.NewSolver(p, opts)
	must(b, err)
	run, err := solver.Start(x0)
	must(b, err)
	return run
}

// allocated returns the bytes that work allocates, which bound its peak memory.
func allocated(work func()) float64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return float64(after.TotalAlloc - before.TotalAlloc)
}
