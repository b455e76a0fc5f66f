package mlalm_test

import (
	"bytes"
	"encoding/binary"
	"flag"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/study/testproblem"
)

var addGolden = flag.Bool("add-golden", false, "write the golden checkpoints of the present format that do not exist yet")

// eachGolden visits every golden file of a format, with the solver that it is for.
// The files are never rewritten: every later release must read them.
func eachGolden(t *testing.T, folder string, visit func(t *testing.T, s laterScenario, solver *mlalm.Solver, data []byte)) {
	all := laterScenarios(t)
	for name, s := range scenarios(t) {
		all[name] = laterScenario{s, 8}
	}
	delete(all, "linearized") // its Jacobian is too large to commit
	for name, s := range all {
		path := filepath.Join("testdata", folder, name)
		if s.opts.MaxIterations, s.opts.Seed = s.steps+1500, 11; s.since > 1 && folder == "checkpoint-v1" {
			continue
		}
		t.Run(name, func(t *testing.T) {
			solver := solverFor(t, s.problem, s.opts)
			if _, err := os.Stat(path); *addGolden && err != nil {
				succeed(t, os.WriteFile(path, saved(t, stepped(t, solver, startAt(s.problem, nil), s.steps)), 0o644))
			}
			data, err := os.ReadFile(path)
			succeed(t, err)
			visit(t, s, solver, data)
		})
	}
}

// storedFields reads a checkpoint of any format as docs/checkpoints.md lays it out.
func storedFields(data []byte) map[string][]uint64 {
	fields := map[string][]uint64{}
	for rest := data[20 : len(data)-4]; len(rest) > 0; {
		name := string(rest[1 : 1+rest[0]])
		count := binary.LittleEndian.Uint64(rest[1+len(name):])
		for rest = rest[9+len(name):]; count > 0; count, rest = count-1, rest[8:] {
			fields[name] = append(fields[name], binary.LittleEndian.Uint64(rest))
		}
	}
	return fields
}

// endsAlike requires a resumed run to end where one that was never stopped does: to the bit under a schedule.
func endsAlike(t *testing.T, s laterScenario, solver *mlalm.Solver, golden *mlalm.Run) {
	t.Helper()
	got, want, tolerance := finish(golden), finish(stepped(t, solver, startAt(s.problem, nil), 0)), 0.1
	if s.opts.Schedule != nil {
		tolerance = 0
		near(t, "λ", got.Multipliers, 0, want.Multipliers.RawVector().Data...)
	}
	if near(t, "x", got.X, tolerance, want.X.RawVector().Data...); got.Status != want.Status {
		t.Errorf("%v, want %v", got.Status, want.Status)
	}
}

func TestFormat1OpensWhole(t *testing.T) {
	eachGolden(t, "checkpoint-v1", func(t *testing.T, s laterScenario, solver *mlalm.Solver, data []byte) {
		old, migrated := storedFields(data), saved(t, resumed(t, solver, data))
		now := storedFields(migrated)
		if weights, automatic := old["plan.weights"]; automatic && !slices.Equal(now["core/multipliers"], weights) {
			t.Error("the multipliers have changed")
		}
		for _, name := range []string{"x", "run.iterations", "run.checks", "oracle.counts", "oracle.draws", "oracle.random"} {
			if len(old[name]) == 0 || !slices.Equal(now["core/"+name], old[name]) {
				t.Errorf("%s was %v, and is %v", name, old[name], now["core/"+name])
			}
		}
		endsAlike(t, s, solver, resumed(t, solver, migrated))
	})
}

// A long noisy run owes its accuracy to its momentum estimate, which a fresh start would lose.
func TestFormat1KeepsItsMomentum(t *testing.T) {
	data, err := os.ReadFile("testdata/checkpoint-v1/ended")
	succeed(t, err)
	was := math.Float64frombits(storedFields(data)["plan.weights"][0])
	run := resumed(t, solverFor(t, ceilingToy(1), mlalm.Options{Seed: 11, Tolerance: 1e-9, MaxIterations: 51}), data)
	near(t, "λ", finish(run).Multipliers, 0.01, was)
}

func TestFormat2OpensWhole(t *testing.T) {
	eachGolden(t, "checkpoint-v2", func(t *testing.T, s laterScenario, solver *mlalm.Solver, data []byte) {
		golden := resumed(t, solver, data)
		old, now := storedFields(data), storedFields(saved(t, golden))
		for name, words := range old {
			if strings.HasPrefix(name, "core/") && !slices.Equal(now[name], words) {
				t.Errorf("%s was %v, and is %v", name, words, now[name])
			}
		}
		endsAlike(t, s, solver, golden)
	})
}

// Whichever section is older or missing, the run goes on from the core. A newer one is refused.
func TestSectionsOfOtherVersions(t *testing.T) {
	skipIfShort(t)
	for _, name := range []string{"noisy", "sampled-rows", "finite-sum"} {
		s := scenarios(t)[name]
		s.opts.MaxIterations = 200
		solver := solverFor(t, s.problem, s.opts)
		data := saved(t, stepped(t, solver, startAt(s.problem, nil), 20))
		want := finish(resumed(t, solver, data))
		fields, err := archive.Decode(data)
		succeed(t, err)
		for section := range fields {
			if !strings.HasSuffix(section, "/") || section == "core/" {
				continue
			}
			changed := maps.Clone(fields)
			changed[section] = []uint64{0}
			run := resumed(t, solver, archive.Encode(changed))
			if !slices.Equal(storedFields(saved(t, run))["core/x"], fields["core/x"]) {
				t.Errorf("%s, older %s: x has changed", name, section)
			}
			near(t, name+", older "+section, finish(run).X, 0.1, want.X.RawVector().Data...)
			changed[section] = []uint64{fields[section][0] + 1}
			refused(t, errorOf(resume(solver, archive.Encode(changed))), "newer than this release")
		}
	}
}

func TestBadFileIsLeftAsItIs(t *testing.T) {
	data, err := os.ReadFile("testdata/checkpoint-v1/noisy")
	succeed(t, err)
	data[100] ^= 1
	path := filepath.Join(t.TempDir(), "run")
	succeed(t, os.WriteFile(path, data, 0o644))
	refused(t, errorOf(mlalm.ReadCheckpoint(path)), "checksum")
	if after, err := os.ReadFile(path); err != nil || !bytes.Equal(after, data) {
		t.Error("reading changed the file", err)
	}
}

// laterScenarios are saved after more steps, to reach the forms and phases that a short run does not.
func laterScenarios(t *testing.T) map[string]laterScenario {
	const n = 130
	graded := exactly(func(g, x []float64) {
		for j := range g {
			g[j] = math.Pow(1.07, float64(j)) * (x[j] - 0.1 - 0.001*float64(j))
		}
	})
	chain := func(n int) mlalm.Problem {
		return mustBuild(t, mlalm.Functions{
			Variables: n,
			Gradient: func(g, x []float64) {
				for j := range g {
					g[j] = x[j] + float64(j)/float64(n)
				}
			},
			Constraints: &mlalm.VectorConstraints{
				Inequalities: n - 1,
				Values:       func(dst, x []float64) { floats.SubTo(dst, x[:n-1], x[1:]) },
				Product:      func(dst, _, w []float64) { copy(dst, w); floats.Sub(dst[1:], w) },
			},
		})
	}
	ball := mustBuild(t, mlalm.Functions{
		Variables: 2, Set: mlalm.Ball(nil, 3), Gradient: func(g, _ []float64) { g[0], g[1] = -1, -1 },
		Constraints: sampledPlanes([][]float64{{1, 0}, {0, 1}}, []float64{1, 2}, 0.1),
	})
	stocks := sampledFunctions(2, stocking)
	stocks.Inequalities, stocks.Set = []mlalm.Constraint{plane(-6, 1, 1)}, mlalm.Box([]float64{0}, []float64{10})
	all := scenarios(t)
	return map[string]laterScenario{
		"unstarted":            {all["additive"], 0},
		"ended":                {all["additive"], 999},
		"dense-exact":          {scenario{problem: testproblem.Classics()[5], opts: mlalm.Options{}}, 3},
		"gauss-newton-units":   {scenario{problem: &toy{n: n, rows: []mlalm.Constraint{sphere(1, 3.5)}, gradient: graded}, opts: mlalm.Options{}}, 33},
		"linearized-exact":     {scenario{problem: chain(70), opts: mlalm.Options{}}, 40},
		"linearized-free":      {scenario{problem: &toy{n: n, gradient: graded}, opts: mlalm.Options{}}, 33},
		"restoring":            {all["infeasible"], 20},
		"sampled-gauss-newton": {scenario{problem: ball, opts: mlalm.Options{Tolerance: 0.01}}, 8},
		"sampled-escalated":    {scenario{problem: noisyProgram(t, 3, 18, 0.1), opts: mlalm.Options{BatchSize: 16, Tolerance: 0.02}}, 505},
		"staged":               {scenario{problem: mustBuild(t, stocks), opts: mlalm.Options{Tolerance: 1e-9}, since: 2}, 300},
		"sparse":               {scenario{problem: mustBuild(t, tracking{steps: 66, ceiling: 0.8}.functions()), since: 2}, 2},
		"differences":          {scenario{problem: mustBuild(t, auction(1)), opts: mlalm.Options{Tolerance: 1e-9, BatchSize: 16}, since: 2}, 100},
		"scheduled-late":       {scenario{problem: wobbly(), opts: mlalm.Options{Schedule: varying}}, 200},
	}
}

type laterScenario struct {
	scenario
	steps int
}
