// Package classify trains classifiers whose predictions keep limits: on each
// class's error, on the gaps between groups, and on the losses of classes or groups.
//
// The model is a multilayer perceptron, which with no hidden layer is logistic
// regression. [Train] fits one by its log loss, under the limits and with
// nothing to tune. They hold exactly on the training rows, for the model's own
// deterministic predictions, and with [Options].Confidence on unseen rows too.
// A [Trainer] offers the same as an ordinary [mlalm.Problem], to a caller that
// wants progress or checkpoints.
package classify

import (
	"context"
	"errors"
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
)

// Data is labelled rows. With a Communicator it is this rank's rows, which may be none.
type Data struct {
	// X has a row for each example, in any units. A sparse matrix should
	// implement [mat.RowNonZeroDoer]. X is copied, and not kept.
	X mat.Matrix
	// Labels gives each row's class, from 0.
	Labels []int
	// Groups gives each row's group, from 0. Only limits on groups need it; no
	// prediction does.
	Groups []int
	// ClassNames and GroupNames are optional, and serve reports and errors.
	// ClassNames also sets the number of classes, should the last have no rows.
	ClassNames, GroupNames []string
}

// Options configures training. The zero value gives logistic regression with no limit.
type Options struct {
	// Hidden gives the width of each hidden layer of rectified units.
	Hidden []int
	// Limits are what the model must keep.
	Limits []Limit
	// Confidence, if set, is the least probability with which all the limits
	// also hold on unseen rows from the same source. Some rows are then held out
	// of training, to test the model. It does not apply to limits on losses.
	Confidence float64
	// Epochs is the number of passes over the rows. The default is 20, but
	// more where rows are few, and as few as 5 where they are many.
	Epochs int
	// Ridge adds Ridge·|w|²/2 to the mean loss, where w is the weights on scaled
	// columns, without the biases. The default is min(0.075·columns, 9)/rows.
	Ridge float64
	// Seed selects the starting weights, the batches and the rows held out.
	Seed uint64
	// Workers is the most goroutines that share a batch. It changes no bit of the
	// result. The default is GOMAXPROCS.
	Workers int
	// Communicator spreads the rows over several processes. Each must then make
	// the same calls, with the same options.
	Communicator mlalm.Communicator
}

func (o *Options) validate() error {
	switch {
	case !(o.Confidence >= 0 && o.Confidence < 1):
		return fmt.Errorf("Options.Confidence is %v; it must be below 1, and not negative", o.Confidence)
	case !(o.Ridge >= 0 && o.Ridge <= math.MaxFloat32):
		return fmt.Errorf("Options.Ridge is %v; it must be finite, and not negative", o.Ridge)
	case o.Epochs < 0 || o.Workers < 0:
		return fmt.Errorf("Options.Epochs is %d and Options.Workers is %d; neither may be negative", o.Epochs, o.Workers)
	}
	for l, width := range o.Hidden {
		if width < 1 || width > mostUnits {
			return fmt.Errorf("Options.Hidden[%d] is %d; it must be from 1 to %d", l, width, mostUnits)
		}
	}
	return nil
}

// Train returns the best model that it finds within the limits, and its report on
// the rows of data. It minimises the log loss, which a limit on a rate reweights
// so as to cost the fewest errors.
//
// If it finds no such model it returns the nearest, with an error that names the
// limits and matches [mlalm.ErrInfeasible]. If ctx ends it returns the model so
// far, with the context's error.
func Train(ctx context.Context, data Data, opts Options) (*Model, *Report, error) {
	t, err := NewTrainer(data, opts)
	if err != nil {
		return nil, nil, err
	}
	solver, err := mlalm.NewSolver(t.Problem(), t.SolverOptions())
	if err != nil {
		return nil, nil, err
	}
	result, err := solver.Solve(ctx, t.Start())
	switch {
	case result == nil || result.Status == mlalm.Failed || result.Status == mlalm.Diverged:
		return nil, nil, err
	case result.Status == mlalm.Infeasible:
		err = nil // the verdict is Finish's
	}
	model, report, verdict := t.Finish(result)
	return model, report, errors.Join(err, verdict)
}

func named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("classify: %w", err)
}
