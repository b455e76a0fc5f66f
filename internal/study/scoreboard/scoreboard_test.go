package scoreboard

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/mlalm-go/mlalm"
	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/floats/scalar"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
)

// The solution is (1, 1, 0), with multipliers (-2, 2).
const file = `[{"name": "bowl", "start": [3, 3, 3], "lower": [null, null, 0], "upper": [null, 9, null],
	"objective": "x1*x1 + pow(x2 - 2, 2) + x3", "equalities": ["x1 - 1"], "inequalities": ["x2 - 1"], "optimum": 2}]`

func entries(t *testing.T) []Entry {
	t.Helper()
	entries, err := Read(strings.NewReader(file))
	if err != nil {
		t.Fatal(err)
	}
	return entries
}

// claim is a solver that reports Converged at a point given in the original units.
func claim(x, multipliers []float64) Solve {
	return func(problem mlalm.Problem, _ mlalm.Options, _ mat.Vector) (*mlalm.Result, error) {
		p := problem.(*Problem)
		result := &mlalm.Result{Status: mlalm.Converged, X: mat.NewVecDense(3, nil), Multipliers: mat.NewVecDense(2, nil)}
		for i, unit := range p.units {
			result.X.SetVec(i, x[i]/unit)
		}
		for i, scale := range p.rowScales {
			result.Multipliers.SetVec(i, multipliers[i]*p.objectiveScale/scale)
		}
		return result, nil
	}
}

func TestVerdicts(t *testing.T) {
	for _, c := range []struct {
		name            string
		x, multipliers  []float64
		passed, falsely bool
	}{
		{"solution", []float64{1, 1, 0}, []float64{-2, 2}, true, false},
		{"wrong multipliers", []float64{1, 1, 0}, []float64{-2, 1}, true, true},
		{"feasible but poor", []float64{1, 0, 0}, []float64{-2, 4}, false, true},
		{"low but infeasible", []float64{0, 1, 0}, []float64{0, 2}, false, true},
		{"outside the box", []float64{1, 1, -1}, []float64{-2, 2}, false, true},
	} {
		for _, v := range []Variation{{}, {Seed: 1, Scale: 2, ScaleVariables: 2}, {Seed: 2, Noise: 0.1, ScaleVariables: 1}} {
			rows := Run(entries(t), v, claim(c.x, c.multipliers))
			if row := rows[0]; row.Passed != c.passed || row.FalseConverged != c.falsely {
				t.Errorf("%s under %+v: got %+v", c.name, v, row)
			}
			if table := Table(rows); strings.Contains(table, "1 of 1 pass") != c.passed || strings.Contains(table, "1 of them falsely") != c.falsely {
				t.Errorf("%s: the table is\n%s", c.name, table)
			}
		}
	}
}

func TestNoiseShrinksWithTheBatchAndIsCounted(t *testing.T) {
	p, err := NewProblem(entries(t)[0], Variation{Noise: 0.1})
	if err != nil {
		t.Fatal(err)
	}
	batch := mlalm.Batch{Size: 4, Rand: rand.New(rand.NewPCG(1, 1))}
	gradient, draws := mat.NewVecDense(3, nil), make([]float64, 2000)
	for i := range draws {
		if err := p.Gradient(gradient, p.Start, batch); err != nil {
			t.Fatal(err)
		}
		draws[i] = gradient.AtVec(0)
	}
	if mean, deviation := stat.MeanStdDev(draws, nil); math.Abs(mean-6) > 0.005 || math.Abs(deviation-0.05) > 0.005 || p.Samples != 8000 {
		t.Errorf("got mean %v and deviation %v in %d samples, want 6 and 0.05 in 8000", mean, deviation, p.Samples)
	}
	if err := p.Gradient(gradient, mat.NewVecDense(3, []float64{math.Inf(1), 0, 0}), batch); err == nil {
		t.Error("an infinite x was accepted")
	}
}

func TestRelativeNoiseFollowsTheSteepestSlope(t *testing.T) {
	p, err := NewProblem(entries(t)[0], Variation{RelativeNoise: 0.01, ScaleVariables: 2})
	if err != nil || math.Abs(p.noise-0.06) > 1e-12 {
		t.Errorf("got the deviation %v and error %v, want 1%% of 6", p.noise, err)
	}
}

func TestSparseDerivativesHoldInAnyUnits(t *testing.T) {
	entry := entries(t)[0]
	entry.Equalities = []string{"x1*sin(x3) - x2/x1"}
	p, err := NewProblem(entry, Variation{Seed: 1, Scale: 2, ScaleVariables: 1})
	if err != nil {
		t.Fatal(err)
	}
	const weight = 0.7
	s, w := p.Sparse(true), mat.NewVecDense(2, []float64{-2, 3})
	differences, central := mat.NewDense(3, 3, nil), &fd.JacobianSettings{Formula: fd.Central}
	compare := func(name string, pattern pattern, values []float64, err error) {
		for k, value := range values {
			if want := differences.At(pattern.rows[k], pattern.columns[k]); err != nil || !scalar.EqualWithinRel(value, want, 1e-5) {
				t.Errorf("entry %d of the %s is %v with error %v, want %v", k, name, value, err, want)
			}
		}
	}
	jacobian, hessian := make([]float64, 4), make([]float64, 5)
	fd.Jacobian(differences.Slice(0, 2, 0, 3).(*mat.Dense), func(c, x []float64) {
		_ = s.Constraints(mat.NewVecDense(2, c), mat.NewVecDense(3, x)) // a fault lasts, so compare sees it
	}, p.Start.RawVector().Data, central)
	compare("Jacobian", s.jacobian, jacobian, s.JacobianValues(jacobian, p.Start))
	fd.Jacobian(differences, func(grad, x []float64) {
		_ = s.Gradient(mat.NewVecDense(3, grad), mat.NewVecDense(3, x), mlalm.Batch{Size: 1})
		_ = s.JacobianValues(jacobian, mat.NewVecDense(3, x))
		floats.Scale(weight, grad)
		for k, value := range jacobian {
			grad[s.jacobian.columns[k]] += w.AtVec(s.jacobian.rows[k]) * value
		}
	}, p.Start.RawVector().Data, central)
	compare("Hessian", s.hessian, hessian, s.HessianValues(hessian, p.Start, weight, w))
	if rows, _ := p.Sparse(false).HessianPattern(); rows != nil {
		t.Error("a Hessian came unasked")
	}
}

func TestLargeProblemsAreSparseAndEndingsAreJudged(t *testing.T) {
	large := entries(t)[0]
	large.Start, large.Lower, large.Upper = make([]float64, largeProblem), make([]*float64, largeProblem), make([]*float64, largeProblem)
	rows := Run(append(entries(t), large), Variation{MaxDuration: time.Millisecond}, func(p mlalm.Problem, options mlalm.Options, x0 mat.Vector) (*mlalm.Result, error) {
		_, values := p.(mlalm.Valuer)
		if _, sparse := p.(mlalm.SparseJacobian); sparse != (x0.Len() == largeProblem) || values || options.MaxDuration != time.Millisecond {
			t.Errorf("%d variables came as %T, with %+v", x0.Len(), p, options)
		}
		time.Sleep(250 * time.Millisecond)
		return &mlalm.Result{Status: mlalm.Infeasible, X: mat.VecDenseCopyOf(x0), Multipliers: mat.NewVecDense(2, nil)}, nil
	})
	if table := Table(rows); !strings.Contains(table, "2 called infeasible or unbounded; 2 late") {
		t.Errorf("the table is\n%s", table)
	}
}

func TestGzippedFile(t *testing.T) {
	var packed bytes.Buffer
	writer := gzip.NewWriter(&packed)
	if _, err := io.WriteString(writer, file); errors.Join(err, writer.Close()) != nil {
		t.Fatal("cannot compress")
	}
	if got, err := Read(&packed); err != nil || !reflect.DeepEqual(got, entries(t)) {
		t.Errorf("got %+v and error %v", got, err)
	}
}

func TestBadFiles(t *testing.T) {
	for want, text := range map[string]string{
		"not a JSON array":    `{}`,
		"no problems":         `[]`,
		"no start":            `[{}]`,
		"2 lower and 3 upper": strings.Replace(file, "null, null, 0", "null, 0", 1),
		"bounds of x2":        strings.Replace(file, "null, null, 0", "null, 10, 0", 1),
		"no optimum":          strings.Replace(file, "optimum", "best", 1),
		"x4 is not one":       strings.Replace(file, "x2 - 1", "x4 - 1", 1),
	} {
		if _, err := Read(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
