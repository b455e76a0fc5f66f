package bench

import (
	"encoding/binary"
	"flag"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"testing"
	"time"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/classify"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/sparse"
)

var python = flag.String("python", "/usr/bin/python3", "an `interpreter` that has PyTorch and SciPy")

// loadLabelled reads a data set for classify. The groups are those of a9a: feature 72 marks women.
func loadLabelled(b *testing.B, file, labels string) classify.Data {
	set := corpus{file: file, labels: labels}.load(b)
	data := classify.Data{X: set.X, Labels: set.Labels}
	for i := 0; i < len(set.Labels) && labels == ""; i++ {
		data.Groups = append(data.Groups, int(math.Ceil(set.X.At(i, 71))))
	}
	return data
}

// networkCase is a network to train, and the test accuracy to time it to.
type networkCase struct {
	train, test classify.Data
	opts        classify.Options
	widths      []int
	target      float64
}

// BenchmarkNetwork times classify, under limits, beside PyTorch's Adam without
// them: float32, the same layers, and batches of 128.
//
// An epoch is the least of a run's, with the solver's own work. The time to a
// test accuracy includes packing the data, which PyTorch is given ready. The
// rate of arithmetic counts every input, as dense products would, so that sparse
// rows can take it above the peak: that of a product within the first cache.
func BenchmarkNetwork(b *testing.B) {
	b.Run("a9a", func(b *testing.B) {
		data := loadLabelled(b, "libsvm/a9a.gz", "")
		limit := classify.Limit{Measure: classify.Parity, Of: 1, Max: 0.02}
		networkCase{data, data, classify.Options{Hidden: []int{64, 32}, Limits: []classify.Limit{limit}}, []int{123, 64, 32, 1}, 0}.run(b)
	})
	b.Run("MNIST", func(b *testing.B) {
		train := loadLabelled(b, "mnist/train-images-idx3-ubyte.gz", "mnist/train-labels-idx1-ubyte.gz")
		test := loadLabelled(b, "mnist/t10k-images-idx3-ubyte.gz", "mnist/t10k-labels-idx1-ubyte.gz")
		limit := classify.Limit{Measure: classify.ClassError, Of: classify.Each, Max: 0.01}
		networkCase{train, test, classify.Options{Hidden: []int{128}, Limits: []classify.Limit{limit}}, []int{784, 128, 10}, 0.97}.run(b)
	})
}

func (c networkCase) run(b *testing.B) {
	if exec.Command(*python, "-c", "import torch").Run() != nil {
		b.Skip("needs PyTorch")
	}
	folder, watch := b.TempDir(), newStopwatch(b)
	writeTensors(b, filepath.Join(folder, "train"), c.train)
	writeTensors(b, filepath.Join(folder, "test"), c.test)
	iterations := c.iterationsToTarget(b)
	var accuracy float64
	for b.Loop() {
		for _, cores := range []int{1, 2} {
			onCores(cores, func() { accuracy = c.timeOurs(b, watch, cores, iterations) })
			c.timePyTorch(b, watch, cores, folder)
		}
	}
	b.ReportMetric(1e3*watch["epoch 1"], "epoch-ms")
	b.ReportMetric(watch["run 1"], "run-s")
	b.ReportMetric(watch["PyTorch epoch 1"]/watch["epoch 1"], "x-PyTorch")
	b.ReportMetric(watch["PyTorch epoch 2"]/watch["epoch 2"], "x-PyTorch-2-cores")
	b.ReportMetric(watch["epoch 1"]/watch["epoch 2"], "gain-2-cores")
	b.ReportMetric(c.operations()/watch["epoch 1"]/peak(), "of-peak")
	if c.target > 0 {
		b.ReportMetric(accuracy, "test-accuracy")
		b.ReportMetric(watch["target 1"], "to-target-s")
		b.ReportMetric(watch["PyTorch target 1"], "PyTorch-to-target-s")
	}
}

func (s stopwatch) record(name string, cores int, seconds float64) {
	if name = fmt.Sprint(name, " ", cores); s[name] == 0 || seconds < s[name] {
		s[name] = seconds
	}
}

const networkBatch = 128

func (c networkCase) accuracy(b *testing.B, trainer *classify.Trainer, result *mlalm.Result) float64 {
	model, _, err := trainer.Finish(result)
	must(b, err)
	report, err := model.Evaluate(c.test, classify.Options{})
	must(b, err)
	return 1 - report.Error
}

// iterationsToTarget tests the weights of a run, as they are, four times an epoch.
func (c networkCase) iterationsToTarget(b *testing.B) (iterations int) {
	trainer, err := classify.NewTrainer(c.train, c.opts)
	must(b, err)
	unlimited, err := classify.NewTrainer(c.train, classify.Options{Hidden: c.opts.Hidden})
	must(b, err)
	opts := trainer.SolverOptions()
	opts.Observer = func(p mlalm.Progress) (stop bool) {
		if p.Iteration%(len(c.train.Labels)/networkBatch/4) == 0 && c.accuracy(b, unlimited, &mlalm.Result{X: p.X}) >= c.target {
			iterations = p.Iteration
		}
		return iterations > 0
	}
	for run := start(b, trainer.Problem(), opts, trainer.Start()); run.Step(b.Context()); {
	}
	if iterations == 0 {
		b.Fatalf("never reached a test accuracy of %v", c.target)
	}
	return iterations
}

// timeOurs times a whole run at the default options, and returns its test accuracy.
func (c networkCase) timeOurs(b *testing.B, watch stopwatch, cores, toTarget int) float64 {
	runtime.GC()
	began := time.Now()
	trainer, err := classify.NewTrainer(c.train, c.opts)
	must(b, err)
	opts := trainer.SolverOptions()
	run, lap, perEpoch := start(b, trainer.Problem(), opts, trainer.Start()), time.Now(), (len(c.train.Labels)+networkBatch-1)/networkBatch
	for iteration := 1; run.Step(b.Context()); iteration++ {
		if iteration == toTarget {
			watch.record("target", cores, time.Since(began).Seconds())
		}
		if iteration%perEpoch == 0 {
			watch.record("epoch", cores, time.Since(lap).Seconds())
			lap = time.Now()
		}
	}
	result, err := run.Result()
	must(b, err)
	trained := opts.MaxSamples - int64(len(c.train.Labels)) // one pass measures the answer
	checkNear(b, "the mean batch", float64(trained)/float64(result.Iterations), networkBatch, 0.05*networkBatch)
	accuracy := c.accuracy(b, trainer, result)
	watch.record("run", cores, time.Since(began).Seconds())
	return accuracy
}

func (c networkCase) timePyTorch(b *testing.B, watch stopwatch, cores int, folder string) {
	const epochs = 10
	command := exec.Command(*python, "testdata/adam.py", folder, strconv.Itoa(cores), strconv.Itoa(epochs), fmt.Sprint(c.target))
	for _, width := range c.widths {
		command.Args = append(command.Args, strconv.Itoa(width))
	}
	command.Stderr = os.Stderr
	command.Env = append(os.Environ(), fmt.Sprint("OPENBLAS_NUM_THREADS=", cores), fmt.Sprint("OMP_NUM_THREADS=", cores))
	output, err := command.Output()
	must(b, err)
	var epoch, target, accuracy float64
	_, err = fmt.Sscan(string(output), &epoch, &target, &accuracy)
	must(b, err)
	checkNear(b, "PyTorch's accuracy", accuracy, 1, 0.2)
	watch.record("PyTorch epoch", cores, epoch)
	watch.record("PyTorch target", cores, target)
}

func writeTensors(b *testing.B, path string, data classify.Data) {
	var x, y []byte
	dense := denseOf(sparse.From(data.X))
	for i, label := range data.Labels {
		for _, v := range mat.Row(nil, i, dense) {
			x = binary.LittleEndian.AppendUint32(x, math.Float32bits(float32(v)))
		}
		y = binary.LittleEndian.AppendUint64(y, uint64(label))
	}
	must(b, os.WriteFile(path+".x", x, 0o600))
	must(b, os.WriteFile(path+".y", y, 0o600))
}

// operations counts those of an epoch's dense products: three for each layer, but two for the first.
func (c networkCase) operations() float64 {
	products := -c.widths[0] * c.widths[1]
	for l, outputs := range c.widths[1:] {
		products += 3 * c.widths[l] * outputs
	}
	return 2 * float64(products) * float64(len(c.train.Labels))
}

// peak returns the float32 operations a second of one core.
func peak() float64 {
	const rows, side, repeats = 16, 64, 100
	space := kernel.Align(make([]float32, 3*side*side+kernel.Panel))
	for i := range space {
		space[i] = 1
	}
	left, watch := kernel.Strided[float32]{Data: space, Down: side, Across: 1}, stopwatch{}
	for range 1000 {
		watch.time("product", func() {
			for range repeats {
				kernel.Product(space[2*side*side:], side, left, space[side*side:], side, rows, side, side)
			}
		})
	}
	return 2 * rows * side * side * repeats / watch["product"]
}
