package mlalm_test

import (
	"bytes"
	"context"
	"encoding"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/study/testproblem"
)

var _ interface {
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
} = (*mlalm.Checkpoint)(nil)

type scenario struct {
	problem mlalm.Problem
	opts    mlalm.Options
	since   int // the first format with a golden file of it, if that is not 1
}

// scenarios covers every mode, form of step and phase.
func scenarios(t *testing.T) map[string]scenario {
	quadratic := testproblem.NewQuadratic(testproblem.QuadraticConfig{Variables: 6, Equalities: 1, Inequalities: 3, Terms: 600, Noise: 0.5})
	wide := &toy{n: 130, rows: slices.Repeat([]mlalm.Constraint{sphere(1, 1)}, 200), gradient: exactly(func(g, x []float64) {
		for j := range g {
			g[j] = math.Pow(1.07, float64(j)) * (x[j] - 0.1)
		}
	})}
	return map[string]scenario{
		"scheduled":         {problem: wobbly(), opts: mlalm.Options{Schedule: varying, Output: mlalm.AverageIterate}},
		"scheduled-sampled": {problem: riskyDisc(t, true, -5), opts: mlalm.Options{Schedule: steady(0.01, 0.1, 0.5, 0.01), SampleConstraints: true, Output: mlalm.RandomIterate}},
		"regularized":       {problem: wobbly(), opts: mlalm.Options{Output: mlalm.BestIterate, Tolerance: 0.2}},
		"noisy":             {problem: testproblem.Plain(quadratic), opts: mlalm.Options{BatchSize: 2}},
		"additive":          {problem: ceilingToy(1), opts: mlalm.Options{Tolerance: 0.1}},
		"finite-sum":        {problem: quadratic, opts: mlalm.Options{}},
		"anchored":          {problem: quadratic, opts: mlalm.Options{BatchSize: 40}},
		"sampled":           {problem: riskyDisc(t, false, -5), opts: mlalm.Options{BatchSize: 8}},
		"sampled-with-data": {problem: riskyDisc(t, true, -5), opts: mlalm.Options{SampleConstraints: true, Tolerance: 0.1}},
		"sampled-rows":      {problem: riskyDisc(t, false, 1.2), opts: mlalm.Options{Tolerance: 0.1}},
		"sampled-many":      {problem: noisyProgram(t, 3, 18, 0.1), opts: mlalm.Options{BatchSize: 4}},
		"linearized":        {problem: wide, opts: mlalm.Options{}},
		"infeasible":        {problem: &toy{n: 1, gradient: towards(0, 3), rows: []mlalm.Constraint{plane(1, -1), plane(1, 1)}}, opts: mlalm.Options{}},
	}
}

func saved(t testing.TB, run *mlalm.Run) []byte {
	t.Helper()
	checkpoint, err := run.Checkpoint()
	if err != nil {
		t.Fatal(err)
	}
	data, err := checkpoint.MarshalBinary()
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func resume(solver *mlalm.Solver, data []byte) (*mlalm.Run, error) {
	var checkpoint mlalm.Checkpoint
	if err := checkpoint.UnmarshalBinary(data); err != nil {
		return nil, err
	}
	return solver.Resume(&checkpoint)
}

func resumed(t testing.TB, solver *mlalm.Solver, data []byte) *mlalm.Run {
	t.Helper()
	run, err := resume(solver, data)
	if err != nil {
		t.Fatal(err)
	}
	return run
}

func finish(run *mlalm.Run) *mlalm.Result {
	for run.Step(context.Background()) {
	}
	result, _ := run.Result()
	return result
}

func TestResumeAtEveryIteration(t *testing.T) {
	for name, s := range scenarios(t) {
		t.Run(name, func(t *testing.T) {
			s.opts.MaxIterations, s.opts.Seed = 140, 11
			solver, x0 := solverFor(t, s.problem, s.opts), startAt(s.problem, nil)
			unbroken, broken := stepped(t, solver, x0, 0), stepped(t, solver, x0, 0)
			for going := true; going; {
				broken = resumed(t, solver, saved(t, broken))
				if going = broken.Step(context.Background()); going != unbroken.Step(context.Background()) {
					t.Fatal("only one run has ended")
				}
				_, _ = broken.Result() // must leave no trace
				if !bytes.Equal(saved(t, broken), saved(t, unbroken)) {
					t.Fatalf("the states differ:\n%v\n%v", finish(broken), finish(unbroken))
				}
			}
			sameBits(t, finish(resumed(t, solver, saved(t, broken))), finish(unbroken))
		})
	}
}

func TestResumeKeepsTheDualState(t *testing.T) {
	for _, schedule := range []mlalm.Schedule{nil, steady(0.01, 0.1, 1, 0.1)} {
		limited := func(iterations int) *mlalm.Solver {
			return solverFor(t, ceilingToy(1), mlalm.Options{Schedule: schedule, MaxIterations: iterations, BatchSize: 1})
		}
		half := stepped(t, limited(500), column(0), 999)
		checkpoint, err := half.Checkpoint()
		path := filepath.Join(t.TempDir(), "run")
		succeed(t, err, checkpoint.WriteFile(path), checkpoint.WriteFile(path))
		checkpoint, err = mlalm.ReadCheckpoint(path)
		succeed(t, err)
		rest, err := limited(1000).Resume(checkpoint)
		if files, _ := os.ReadDir(filepath.Dir(path)); err != nil || checkpoint.Iterations() != 500 || len(files) != 1 {
			t.Fatal(err, checkpoint.Iterations(), files)
		}
		sameBits(t, finish(rest), finish(stepped(t, limited(1000), column(0), 0)))
	}
}

func TestResumeAfterCancelingAtAnyCall(t *testing.T) {
	opts := mlalm.Options{Tolerance: 0.2}
	want := reaches(t, mlalm.Converged, ceilingToy(1), opts)
	for at := int64(0); at < want.Evaluations.Gradients; at += 3 {
		ctx, cancel := context.WithCancel(context.Background())
		p, calls := ceilingToy(1), int64(0)
		p.gradient = func(g, x []float64, batch mlalm.Batch) {
			if calls++; calls > at {
				cancel()
			}
			towards(1, 2)(g, x, batch)
		}
		solver := solverFor(t, p, opts)
		run := stepped(t, solver, column(0), 0)
		for run.Step(ctx) {
		}
		sameBits(t, finish(resumed(t, solver, saved(t, run))), want)
	}
}

// resealed returns data with a right checksum, so that damage gets past it.
func resealed(data []byte) []byte {
	body := slices.Clone(data[:max(len(data)-4, 0)])
	return binary.LittleEndian.AppendUint32(body, crc32.Checksum(body, crc32.MakeTable(crc32.Castagnoli)))
}

func TestBadCheckpoints(t *testing.T) {
	solver := solverFor(t, ceilingToy(1), mlalm.Options{})
	data := saved(t, stepped(t, solver, column(0), 5))
	for i := range data {
		refused(t, errorOf(resume(solver, data[:i])), "truncated")
		flipped := slices.Clone(data)
		flipped[i] ^= 0x10
		refused(t, errorOf(resume(solver, flipped)), "checkpoint")
	}
	newer, huge := slices.Clone(data), slices.Clone(data)
	newer[8] = 3
	binary.LittleEndian.PutUint64(huge[21+huge[20]:], 1<<40)
	refused(t, errorOf(resume(solver, newer)), "version 3 is newer")
	refused(t, errorOf(resume(solver, resealed(huge))), "too long")
	refused(t, errorOf(resume(solver, []byte("1,2,3\n"))), "not an mlalm checkpoint")
	refused(t, errorOf(solver.Resume(nil)), "empty")
	for cause, other := range map[string]*mlalm.Solver{
		"variable count of 1, but this solver has 3": solverFor(t, wobbly(), mlalm.Options{}),
		"Options.BatchSize":                          solverFor(t, ceilingToy(1), mlalm.Options{BatchSize: 3}),
		"Options.Seed":                               solverFor(t, ceilingToy(1), mlalm.Options{Seed: 1}),
		"Options.Schedule":                           solverFor(t, ceilingToy(1), mlalm.Options{Schedule: varying}),
	} {
		refused(t, errorOf(resume(other, data)), cause)
	}
	missing := filepath.Join(t.TempDir(), "no", "such")
	if _, err := mlalm.ReadCheckpoint(missing); !errors.Is(err, os.ErrNotExist) {
		t.Error(err)
	}
	checkpoint, _ := stepped(t, solver, column(0), 1).Checkpoint()
	refused(t, checkpoint.WriteFile(missing), missing)
}

// Whatever the bytes, decoding, resuming and stepping end without a panic.
// Fuzz it with -fuzzminimizetime 1x, or shrinking its long inputs takes all the time.
func FuzzCheckpoint(f *testing.F) {
	var solvers []*mlalm.Solver
	for _, schedule := range []mlalm.Schedule{nil, varying} {
		for _, p := range []mlalm.Problem{ceilingToy(1), wobbly(), riskyDisc(f, false, 1.2)} {
			solver := solverFor(f, p, mlalm.Options{Schedule: schedule, BatchSize: 2, MaxIterations: 8, MaxSamples: 10_000})
			solvers = append(solvers, solver)
			f.Add(saved(f, stepped(f, solver, startAt(p, nil), 5)))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, solver := range solvers {
			if run, err := resume(solver, resealed(data)); err == nil && finish(run).Status == mlalm.Running {
				t.Error("the run has not ended")
			}
		}
	})
}
