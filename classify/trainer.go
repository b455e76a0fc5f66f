package classify

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/models/network"
	"github.com/mlalm-go/mlalm/internal/models/rates"
)

// Trainer is [Train] in parts, for a caller that runs the solver itself. Solve
// Problem with SolverOptions from Start, and pass the result to Finish.
//
// A run changes nothing in its Trainer, so a [mlalm.Checkpoint] resumes with a
// new one of the same data and options. A Trainer is safe for concurrent use.
type Trainer struct {
	problem       problem
	opts          Options
	scaling       network.Scaling
	squaredLength float64
	trial         *trial // nil without a confidence
}

// The default budget.
const (
	batchSize     = 128 // the rates of a smaller batch are too noisy to steer by
	defaultEpochs = 20
	leastEpochs   = 5
	ampleSamples  = 2_000_000
	leastSamples  = 400_000 // about 3,000 batches, which even a small table needs
)

// tolerance is stated so that the solver adds no margin for noise to the limits.
// Finish makes them exact, and margins on both sides can close a narrow gap.
const tolerance = 1e-6

// The default ridge, times the number of rows, is the precision of a normal prior
// on each weight. The more columns there are, the less each is expected to matter.
const (
	ridgePerColumn = 0.075
	mostRidge      = 9
)

// The random streams of a seed.
const (
	startStream = iota + 1
	heldStream  // and one more for each further rank
)

// NewTrainer checks and packs the data. With a Communicator, an error on one
// rank is an error on all.
func NewTrainer(data Data, opts Options) (*Trainer, error) {
	t := &Trainer{opts: opts}
	if err := t.prepare(data); err != nil {
		return nil, named(err)
	}
	return t, nil
}

func (t *Trainer) prepare(data Data) error {
	e, matrix, err := newExamples(data, &t.opts, 0)
	if err != nil {
		return err
	}
	if class := e.commonest(); rates.Total(e.all.counts, e.OfClass(class)) == e.all.total {
		return fmt.Errorf("every row is of class %s; training needs at least two", nameAt(e.classNames, class))
	}
	if err := e.checkTrainable(e.all.sizes); err != nil {
		return err
	}
	p := &t.problem
	p.examples, p.fit, p.aims = e, e.all, e.maxima()
	if t.opts.Confidence > 0 && len(e.limits) > 0 {
		if t.trial, err = holdOut(p, 1-t.opts.Confidence, rand.New(rand.NewPCG(t.opts.Seed, heldStream+uint64(e.team.rank())))); err != nil {
			return err
		}
	}
	_, columns := matrix.Dims()
	p.ridge = cmp.Or(t.opts.Ridge, min(float64(columns)*ridgePerColumn, mostRidge)/p.fit.total)
	p.shape = slices.Concat([]int{columns}, t.opts.Hidden, []int{scoresFor(e.Classes)})
	var fits bool
	if p.variables, fits = p.shape.Variables(mostVariables); !fits {
		return fmt.Errorf("layers of %v have more than %d weights", p.shape, mostVariables)
	}
	moments, err := network.MomentsOf(matrix, slices.Sorted(slices.Values(p.fit.rows)))
	if err = e.team.agree(err); err != nil {
		return err
	}
	e.team.sum(moments)
	t.scaling, t.squaredLength = moments.Scaling(int(p.fit.total))
	p.prepare()
	return e.attach(matrix, p.shape, t.scaling, t.opts.Workers)
}

// commonest returns the class with the most rows.
func (e *examples) commonest() (class int) {
	most := 0.0
	for k := range e.Classes {
		if rows := rates.Total(e.all.counts, e.OfClass(k)); rows > most {
			class, most = k, rows
		}
	}
	return class
}

// Problem returns the problem of training. Its variables are laid out as
// [Model].Weights. Its constraints are inequalities: one for each limit or, on a
// gap, two for each pair of groups. Their values are true rates, which have no
// gradient, so it gives that of a loss which the multipliers reweight.
func (t *Trainer) Problem() mlalm.Problem { return &t.problem }

// SolverOptions returns options for Problem, to which a caller may add its own.
// MaxSamples is the budget over which the solver plans its steps.
func (t *Trainer) SolverOptions() mlalm.Options {
	samples := float64(t.opts.Epochs) * t.problem.fit.total
	if samples == 0 {
		rows := t.problem.fit.total
		samples = max(leastSamples, min(defaultEpochs*rows, ampleSamples), leastEpochs*rows)
	}
	return mlalm.Options{
		MaxSamples: int64(min(samples, 1<<62)), MaxIterations: math.MaxInt32, BatchSize: batchSize,
		Tolerance: tolerance, SampleConstraints: len(t.problem.Rows) > 0, Seed: t.opts.Seed, Workers: t.opts.Workers, Communicator: t.opts.Communicator,
	}
}

// Start returns random starting weights, which the seed selects.
func (t *Trainer) Start() *mat.VecDense {
	x := make([]float64, t.problem.variables)
	t.problem.shape.Draw(x, t.squaredLength, rand.New(rand.NewPCG(t.opts.Seed, startStream)))
	return mat.NewVecDense(len(x), x)
}

// Measure reports on the weights x as they are, by one pass over all rows. It
// leaves costs and bounds NaN.
func (t *Trainer) Measure(x *mat.VecDense) (*Report, error) {
	weights, err := t.read(x)
	if err != nil {
		return nil, named(err)
	}
	t.problem.mu.Lock()
	defer t.problem.mu.Unlock()
	report, err := t.problem.report(weights)
	return report, named(err)
}

// read returns a copy of x.
func (t *Trainer) read(x *mat.VecDense) ([]float64, error) {
	if x == nil || x.Len() != t.problem.variables {
		return nil, fmt.Errorf("the model needs an x of %d entries", t.problem.variables)
	}
	return entries(mat.VecDenseCopyOf(x)), nil
}

// Finish turns a run's result, however it ended, into a model. It moves the last
// layer the little that makes the limits hold exactly, and tests them on any rows
// held out. Its results are those of [Train].
func (t *Trainer) Finish(result *mlalm.Result) (*Model, *Report, error) {
	if result == nil {
		return nil, nil, errors.New("classify: the result is nil")
	}
	x, err := t.read(result.X)
	if err != nil {
		return nil, nil, named(err)
	}
	p := &t.problem
	p.mu.Lock()
	defer p.mu.Unlock()
	var bounds, multipliers []float64
	if result.Multipliers != nil && result.Multipliers.Len() == len(p.Rows) && len(p.Rows) > 0 {
		multipliers = mat.Col(nil, 0, result.Multipliers)
	}
	if t.trial != nil {
		x, bounds = t.trial.conclude(p, x, multipliers)
	} else if len(p.limits) > 0 {
		x, _ = p.adjust(x, p.aims, multipliers)
	}
	report, err := p.report(x)
	if err != nil {
		return nil, nil, named(err)
	}
	if multipliers != nil {
		report.price(&p.Table, multipliers)
	}
	for i, bound := range bounds {
		outcome := &report.Limits[i]
		outcome.Bound, outcome.Met = bound, outcome.Met && bound <= outcome.Max
	}
	return newModel(p.shape, t.scaling, x), report, report.verdict()
}
