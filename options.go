package mlalm

import (
	"errors"
	"fmt"
	"math"
	"time"

	"gonum.org/v1/gonum/mat"
)

// Options configures a [Solver]. The zero value of each field is a good choice.
type Options struct {
	// MaxIterations limits the iterations. The default is 100,000.
	MaxIterations int
	// BatchSize is the number of samples in every batch. By default the
	// automatic mode chooses and grows it, and a Schedule uses 1.
	BatchSize int
	// Tolerance bounds the stationarity, violation and complementarity of a
	// Converged result, in the problem's own units. Under a Schedule the default
	// is 1e-6. Otherwise it is a test with no units: about 1e-6 of the objective
	// is left to gain nearby, with residuals within 1e-6, or under noise about 1%.
	// Result.Tolerances gives the bounds that were applied.
	Tolerance float64
	// Seed selects the random streams. Equal seeds give equal bits.
	Seed uint64
	// Schedule gives the parameters of each iteration, and makes the solver
	// the paper's Algorithm 1. The default, nil, chooses them automatically.
	Schedule Schedule

	// BatchSchedule gives the batch size of iteration t, from 1, in place of
	// BatchSize.
	BatchSchedule func(t int) int
	// Output selects the iterate that a run returns when it ends without
	// converging. The default is LastIterate, for which the automatic mode gives
	// its best estimate: that may be a mean of the last iterates.
	Output Output
	// MaxSamples ends the run once it has used this many sample gradients or rows
	// of a fused pass; a full gradient counts as its Terms. The automatic mode
	// plans its steps over it. The last iteration and the measuring of the Result
	// may go beyond it. By default there is no limit, unless the problem is
	// noisy, is no FiniteSum and has no other limit: then it is 20 million.
	MaxSamples int64
	// MaxDuration ends the run after this long. By default there is no limit.
	MaxDuration time.Duration
	// SampleConstraints estimates the constraints from batches. The problem
	// must be a ConstraintSampler.
	SampleConstraints bool
	// Workers is the number of goroutines that share a batch of a Concurrent
	// problem. The default is GOMAXPROCS.
	Workers int
	// InitialMultipliers starts λ from a guess, such as Result.Multipliers of
	// a similar problem. The default is zero.
	InitialMultipliers mat.Vector
	// InitialScales starts the automatic mode from Result.Scales of a similar
	// problem. By default it measures them at the starting point.
	InitialScales *Scales
	// Observer is called after each iteration, and can stop the run.
	Observer Observer
	// Communicator spreads the problem over several processes. Each rank calls the
	// solver with its own shard, and the same start and options.
	Communicator Communicator
}

const (
	defaultIterations   = 100_000
	defaultNoisySamples = 20_000_000
)

// Output names the iterate that a run returns.
type Output int

// The outputs. Each takes memory for one more point, however long the run.
const (
	LastIterate    Output = iota // the final iterate
	BestIterate                  // the one with the least estimated KKT residual
	AverageIterate               // the mean of the iterates and of their multipliers
	RandomIterate                // one drawn uniformly, as in the paper's theorems
)

// validate names the first option that cannot be used for a problem with the
// given numbers of constraints.
func (o *Options) validate(equalities, inequalities int) error {
	for _, limit := range []struct {
		name  string
		value int64
	}{
		{"MaxIterations", int64(o.MaxIterations)}, {"BatchSize", int64(o.BatchSize)},
		{"MaxSamples", o.MaxSamples}, {"MaxDuration", int64(o.MaxDuration)}, {"Workers", int64(o.Workers)},
	} {
		if limit.value < 0 {
			return fmt.Errorf("mlalm: Options.%s is %d; it must not be negative", limit.name, limit.value)
		}
	}
	switch {
	case !(o.Tolerance >= 0) || math.IsInf(o.Tolerance, 0):
		return fmt.Errorf("mlalm: Options.Tolerance is %v; it must be finite and not negative", o.Tolerance)
	case o.BatchSize > 0 && o.BatchSchedule != nil:
		return errors.New("mlalm: Options.BatchSize and Options.BatchSchedule are both set; choose one")
	case o.Output < LastIterate || o.Output > RandomIterate:
		return fmt.Errorf("mlalm: Options.Output is %d, which names no output", o.Output)
	case o.InitialScales != nil && o.Schedule != nil:
		return errors.New("mlalm: Options.InitialScales is for the automatic mode, but Options.Schedule is set")
	}
	if isNil(o.InitialMultipliers) {
		return nil
	}
	if got, want := o.InitialMultipliers.Len(), equalities+inequalities; got != want {
		return fmt.Errorf("mlalm: Options.InitialMultipliers has %d entries for %d constraints", got, want)
	}
	for i := range o.InitialMultipliers.Len() {
		value := o.InitialMultipliers.AtVec(i)
		if math.IsNaN(value) || math.IsInf(value, 0) || (i >= equalities && value < 0) {
			return fmt.Errorf("mlalm: Options.InitialMultipliers[%d] is %v; it must be finite, and not negative for an inequality", i, value)
		}
	}
	return nil
}

// firstMultipliers returns a copy of InitialMultipliers, or zeros.
func (o *Options) firstMultipliers(constraints int) []float64 {
	multipliers := make([]float64, constraints)
	for i := 0; i < constraints && !isNil(o.InitialMultipliers); i++ {
		multipliers[i] = o.InitialMultipliers.AtVec(i)
	}
	return multipliers
}

// sampleLimit returns MaxSamples or its default. streaming says that only sampling can measure the residuals.
func (o *Options) sampleLimit(streaming bool) int64 {
	switch {
	case o.MaxSamples > 0:
		return o.MaxSamples
	case o.MaxIterations == 0 && o.MaxDuration == 0 && streaming:
		return defaultNoisySamples
	}
	return math.MaxInt64
}

func (o *Options) fixesBatch() bool { return o.BatchSize > 0 || o.BatchSchedule != nil }

// batchSize returns the size that the options give to the batch of iteration t.
func (o *Options) batchSize(t int) (int, error) {
	if o.BatchSchedule == nil {
		return max(o.BatchSize, 1), nil
	}
	return o.scheduledBatchSize(t)
}

func (o *Options) scheduledBatchSize(t int) (int, error) {
	size := o.BatchSchedule(t)
	if size < 1 {
		return 1, fmt.Errorf("Options.BatchSchedule gave %d; it must give at least 1", size)
	}
	return size, nil
}

// isNil also sees a nil *mat.VecDense.
func isNil(v mat.Vector) bool {
	dense, ok := v.(*mat.VecDense)
	return v == nil || (ok && dense == nil)
}
