package experiment

import (
	"errors"
	"math"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/study/baseline"
	"gonum.org/v1/gonum/mat"
)

// setting is a method with all of its parameters. Its run returns a nil result
// only for a fault in the experiment: a method that diverges has a result.
type setting struct {
	name string
	run  func(in *instance, options baseline.Options) (*baseline.Result, error)
}

// rival is a setting of a baseline, which may depend on the instance.
func rival(name string, method func(*instance) baseline.Method) setting {
	return setting{name, func(in *instance, options baseline.Options) (*baseline.Result, error) {
		result, err := baseline.Solve(method(in), in.problem, in.start, options)
		if err != nil && !errors.Is(err, mlalm.ErrDiverged) {
			return nil, err
		}
		return result, err
	}}
}

func fixedRival(name string, method baseline.Method) setting {
	return rival(name, func(*instance) baseline.Method { return method })
}

// algorithm1 is MLALM under a schedule. An iteration takes two sample gradients.
func algorithm1(name string, schedule mlalm.Schedule) setting {
	return ours(name, func(shared baseline.Options) mlalm.Options {
		return scheduled(schedule, int(shared.MaxSamples/2), shared.Seed)
	})
}

// automatic is MLALM with nothing set but its budget. The solver finishes the
// iteration that crosses MaxSamples, so 3% is held back to pay for it.
var automatic = ours("none", func(shared baseline.Options) mlalm.Options {
	return mlalm.Options{MaxSamples: shared.MaxSamples * 97 / 100, Seed: shared.Seed}
})

func ours(name string, configure func(baseline.Options) mlalm.Options) setting {
	return setting{name, func(in *instance, shared baseline.Options) (*baseline.Result, error) {
		options := configure(shared)
		options.Observer = func(p mlalm.Progress) bool {
			shared.Observer(p.X, p.Samples)
			return false
		}
		result, err := solve(in.problem, in.start, options)
		if result == nil {
			return nil, err
		}
		return &baseline.Result{X: result.X, Evaluations: result.Evaluations}, err
	}}
}

// trace is one run of a setting.
type trace struct {
	points      []quality // of the latest iterate at each checkpoint
	solvedAfter float64   // the checkpoint from which the loss stays within solved, or infinity
	evaluations mlalm.Evaluations
}

func (t trace) final() quality { return t.points[len(t.points)-1] }

// trace runs the setting. The checkpoints count samples, and the last is the budget.
// Every method is judged at its last iterate: the automatic mode's result is also
// moved onto the constraints, a closing step that its rivals do not have.
func (s setting) trace(in *instance, seed uint64, checkpoints []float64) (trace, error) {
	var (
		t       trace
		failure error
	)
	latest := mat.VecDenseCopyOf(in.start)
	// fill gives the latest iterate's quality to the checkpoints below samples.
	fill := func(samples float64) {
		due := func() bool { return len(t.points) < len(checkpoints)-1 && checkpoints[len(t.points)] < samples }
		if !due() {
			return
		}
		q, err := in.measure(latest)
		failure = errors.Join(failure, err)
		for due() {
			t.points = append(t.points, q)
		}
	}
	budget, used := int64(last(checkpoints)), int64(0)
	result, err := s.run(in, baseline.Options{MaxSamples: budget, Seed: seed, Observer: func(x *mat.VecDense, samples int64) {
		fill(float64(samples))
		if samples <= budget {
			used = samples
			latest.CopyVec(x)
		}
	}})
	if result == nil {
		return t, err
	}
	// The solver also draws samples to measure its answer, which do not move it.
	t.evaluations = result.Evaluations
	t.evaluations.Samples = used
	answer := diverged
	if err == nil {
		answer, err = in.measure(latest)
		failure = errors.Join(failure, err)
	}
	for len(t.points) < len(checkpoints) {
		t.points = append(t.points, answer)
	}
	t.solvedAfter = math.Inf(1)
	for k := len(checkpoints) - 1; k >= 0 && t.points[k].loss <= solved; k-- {
		t.solvedAfter = checkpoints[k]
	}
	return t, failure
}
