//go:build mpi

package mpi_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/models/dataset"
	"github.com/mlalm-go/mlalm/internal/support/mpitest"
	"github.com/mlalm-go/mlalm/mpi"
)

// TestMain, in a rank, plays the part that its arguments name and prints one line.
func TestMain(m *testing.M) {
	if !mpitest.IsRank() {
		os.Exit(m.Run())
	}
	world, err := mpi.Init()
	if err != nil {
		panic(err)
	}
	var line string
	switch part := os.Args[1]; part {
	case "sum":
		line, err = sumFromManyThreads(world)
	case "time":
		line, err = timeAllReduce(world)
	default:
		line, err = solveShard(world, part, os.Args[2:])
	}
	if err != nil {
		line = "error: " + strings.ReplaceAll(err.Error(), "\n", " ")
	}
	fmt.Printf("rank %d says %s\n", world.Rank(), line)
	if errors.Join(err, world.Close(), world.Close()) != nil || world.AllReduce(nil) == nil {
		os.Exit(1)
	}
}

// runJob returns each rank's line, and whether the job succeeded.
func runJob(t testing.TB, arguments ...[]string) (lines []string, ok bool) {
	t.Helper()
	output, err := mpitest.Command(t, arguments...).CombinedOutput()
	for rank := range arguments {
		_, rest, found := strings.Cut(string(output), fmt.Sprintf("rank %d says ", rank))
		if !found {
			t.Fatalf("rank %d said nothing (%v):\n%s", rank, err, output)
		}
		line, _, _ := strings.Cut(rest, "\n")
		lines = append(lines, strings.TrimSpace(line))
	}
	return lines, err == nil
}

func TestAllReduceFromManyThreads(t *testing.T) {
	lines, ok := runJob(t, mpitest.Same(3, "sum")...)
	if !ok || len(slices.Compact(slices.Clone(lines))) != 1 {
		t.Errorf("the ranks failed or disagree: %q", lines)
	}
}

// sumFromManyThreads checks the sums, and returns a digest of their bits.
func sumFromManyThreads(world *mpi.World) (string, error) {
	if _, err := mpi.Init(); err == nil {
		return "", errors.New("a second Init succeeded")
	}
	term := func(rank, i int) float64 { return math.Sqrt(float64(1 + 7*rank + i)) }
	var digest uint64
	for _, length := range []int{0, 1, 7, 7840, 300_000} {
		values := make([]float64, length)
		for i := range values {
			values[i] = term(world.Rank(), i)
		}
		var err error
		var thread sync.WaitGroup
		thread.Go(func() {
			runtime.LockOSThread() // and never unlocked, so each call has a new thread
			err = world.AllReduce(values)
		})
		if thread.Wait(); err != nil {
			return "", err
		}
		for i, got := range values {
			if want := term(0, i) + term(1, i) + term(2, i); math.Abs(got-want) > 1e-12 {
				return "", fmt.Errorf("sum %d of %d is %v, want %v", i, length, got, want)
			}
			digest = 31*digest + math.Float64bits(got)
		}
	}
	return fmt.Sprint(digest), nil
}

// faulty is a model whose exact constraints go wrong on the third call.
type faulty struct {
	*mlalm.NeymanPearson
	fault func() error
	calls int
}

func (f *faulty) Linearize(values *mat.VecDense, jacobian *mat.Dense, x *mat.VecDense) error {
	return errors.Join(f.count(), f.NeymanPearson.Linearize(values, jacobian, x))
}

func (f *faulty) Constraints(dst, x *mat.VecDense) error {
	return errors.Join(f.count(), f.NeymanPearson.Constraints(dst, x))
}

func (f *faulty) count() error {
	if f.calls++; f.calls == 3 && f.fault != nil {
		return f.fault()
	}
	return nil
}

// solveShard trains on a range of the digits' rows, and returns the objective,
// the violation, the multipliers and some of x.
func solveShard(group mlalm.Communicator, part string, span []string) (string, error) {
	from, _ := strconv.Atoi(span[0])
	to, _ := strconv.Atoi(span[1])
	digits := dataset.Digits()
	model, err := mlalm.NewNeymanPearson(mat.DenseCopyOf(digits.X).Slice(from, to, 0, digits.Features), digits.Labels[from:to],
		mlalm.NeymanPearsonOptions{Classes: digits.Positions()})
	if err != nil {
		return "", err
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	problem := &faulty{NeymanPearson: model, fault: map[string]func() error{
		"fail":   func() error { return errors.New("the disk is on fire") },
		"panic":  func() error { return (*faulty)(nil).count() }, // a real SIGSEGV, which MPI's handlers must leave to Go
		"cancel": func() error { cancel(); return nil },
	}[part]}
	solver, err := mlalm.NewSolver(problem, mlalm.Options{Communicator: group, Tolerance: 1e-8})
	if err != nil {
		return "", err
	}
	variables, _, _ := model.Dims()
	r, err := solver.Solve(ctx, mat.NewVecDense(variables, nil))
	if err != nil {
		return "", err
	}
	if r.Status != mlalm.Converged {
		return "", fmt.Errorf("ended %v", r.Status)
	}
	figures := slices.Concat([]float64{r.Objective, r.Violation}, r.Multipliers.RawVector().Data, r.X.RawVector().Data[:8], []float64{mat.Sum(r.X)})
	return strings.Trim(fmt.Sprint(figures), "[]"), nil
}

// shards gives each rank the rows between two cuts.
func shards(cuts ...string) (arguments [][]string) {
	for i := range len(cuts) - 1 {
		arguments = append(arguments, []string{"solve", cuts[i], cuts[i+1]})
	}
	return arguments
}

func numbers(line string) (values []float64) {
	for word := range strings.FieldsSeq(line) {
		value, err := strconv.ParseFloat(word, 64)
		if err != nil {
			return nil
		}
		values = append(values, value)
	}
	return values
}

func TestRanksMatchOneProcess(t *testing.T) {
	alone, err := solveShard(nil, "solve", []string{"0", "1797"})
	if err != nil {
		t.Fatal(err)
	}
	for name, arguments := range map[string][][]string{
		"two halves":    shards("0", "898", "1797"),
		"three unequal": shards("0", "1500", "1503", "1797"), // the second lacks most classes, and the first
	} {
		t.Run(name, func(t *testing.T) {
			lines, ok := runJob(t, arguments...)
			if !ok || len(slices.Compact(slices.Clone(lines))) != 1 {
				t.Fatalf("the ranks failed or disagree: %q", lines)
			}
			if !floats.EqualApprox(numbers(lines[0]), numbers(alone), 1e-6) {
				t.Errorf("the ranks reach\n%s\nand one process\n%s", lines[0], alone)
			}
		})
	}
}

func TestOneRanksTroubleEndsAll(t *testing.T) {
	for part, cause := range map[string]string{"fail": "the disk is on fire", "panic": "nil pointer", "cancel": "cancel"} {
		t.Run(part, func(t *testing.T) {
			t.Parallel() // mpirun lingers for two seconds after a failure
			arguments := shards("0", "600", "1200", "1797")
			arguments[1][0] = part
			lines, ok := runJob(t, arguments...)
			for rank, line := range lines {
				if ok || !strings.Contains(line, cause) {
					t.Errorf("rank %d says %q, want a failure with %q", rank, line, cause)
				}
			}
		})
	}
}

// timeAllReduce returns the seconds that an all-reduce takes, of a few numbers
// and of MNIST's weights.
func timeAllReduce(world *mpi.World) (line string, err error) {
	const repeats = 2000
	for _, length := range []int{8, 7840} {
		values, least := make([]float64, length), math.Inf(1)
		for range 10 {
			began := time.Now()
			for range repeats {
				err = errors.Join(err, world.AllReduce(values))
			}
			least = min(least, time.Since(began).Seconds()/repeats)
		}
		line += fmt.Sprintln(least)
	}
	return strings.ReplaceAll(line, "\n", " "), err
}

func BenchmarkAllReduce(b *testing.B) {
	for b.Loop() {
		lines, ok := runJob(b, mpitest.Same(2, "time")...)
		if !ok {
			b.Fatal(lines)
		}
		seconds := numbers(lines[0])
		b.ReportMetric(1e6*seconds[0], "µs/8-values")
		b.ReportMetric(1e6*seconds[1], "µs/7840-values")
		b.ReportMetric(0, "ns/op")
	}
}
