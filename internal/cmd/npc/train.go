package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/models/dataset"
	"github.com/mlalm-go/mlalm/internal/models/features"
	"github.com/mlalm-go/mlalm/internal/models/modelfile"
)

var errInterrupted = errors.New("interrupted")

// goal is what a run trains for. All ranks call its methods together.
type goal interface {
	fmt.Stringer
	pose() (problem mlalm.Problem, opts mlalm.Options, start *mat.VecDense)
	// measure scores x on the rows of all ranks.
	measure(x *mat.VecDense) (modelfile.Scores, error)
	// conclude gives the model its weights, scores and status.
	conclude(*mlalm.Result, *modelfile.Model) error
	// epilogue returns what to print after the report.
	epilogue(*modelfile.Model) (string, error)
}

// training is a run of the solver, and what npc keeps about it.
type training struct {
	*command
	goal      goal
	schema    *features.Schema
	run       *mlalm.Run
	saved     checkpoint
	nextSave  time.Time
	bar       *bar
	iteration int
	latest    mlalm.Progress // if there is an Observer
}

func (c *command) train(ctx context.Context) error {
	t := &training{command: c}
	if err := t.load(); err != nil {
		return err
	}
	request := c.request()
	request.Literal = t.saved.Version == 1
	table, set, err := c.read(request)
	if err != nil {
		return err
	}
	ctx, stop := catchSignals(ctx)
	defer stop()
	newGoal := c.newPaperGoal
	if c.hasLimits() {
		newGoal = c.newLimitsGoal
	}
	if t.goal, err = newGoal(set); err != nil {
		return err
	}
	t.schema = set.Schema
	task := c.formatTask(table, t.schema, t.goal)
	if err := t.start(table); err != nil {
		return err
	}
	c.print(task)
	if err := t.iterate(ctx); err != nil {
		return err
	}
	return t.finish()
}

// catchSignals ends the context on Ctrl-C or SIGTERM. A second later they kill
// again: not at once, as some supervisors send each signal twice.
func catchSignals(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, func() { time.AfterFunc(time.Second, stop) })
	return ctx, stop
}

// start begins the run, from the checkpoint if there is one.
func (t *training) start(table *dataset.Table) error {
	state, err := t.restore(table)
	if err != nil {
		return err
	}
	problem, opts, start := t.goal.pose()
	if t.team.Size() == 1 {
		t.bar = newBar(t.stderr, opts)
	}
	if t.bar.needsObserver() || t.plot != "" {
		opts.Observer = func(p mlalm.Progress) (stop bool) {
			t.latest = p
			return false
		}
	}
	solver, err := mlalm.NewSolver(problem, opts)
	if err = t.team.Agree(err); err != nil {
		return err
	}
	if state != nil {
		if t.run, err = solver.Resume(state); err != nil {
			return fmt.Errorf("%s: %w", t.checkpoint, err)
		}
		t.iteration = state.Iterations()
		t.note("resuming from iteration %d of %s", t.iteration, t.checkpoint)
		return nil
	}
	if t.run, err = solver.Start(start); err != nil {
		return err
	}
	return t.trace(0, start)
}

func (t *training) iterate(ctx context.Context) error {
	defer t.bar.clear()
	for t.run.Step(ctx) {
		t.iteration++
		t.bar.show(t.iteration, &t.latest)
		if err := t.trace(t.latest.Iteration, t.latest.X); err != nil {
			return err
		}
		t.saveIfDue()
	}
	return nil
}

// finish writes and reports the last good point, however the run ended.
func (t *training) finish() error {
	saveErr := t.save() // first, as a kill may follow a signal
	result, runErr := t.run.Result()
	switch result.Status {
	case mlalm.Failed, mlalm.Diverged:
		if t.team.Size() > 1 {
			return runErr // the ranks may no longer be able to exchange
		}
		saveErr = nil // there is no state to resume
	case mlalm.Canceled:
		runErr = errInterrupted
		if t.checkpoint != "" && saveErr == nil {
			runErr = fmt.Errorf("%w; the same command resumes from %s", errInterrupted, t.checkpoint)
		}
	}
	model := &modelfile.Model{Schema: *t.schema, Iterations: result.Iterations}
	if err := t.goal.conclude(result, model); err != nil {
		return errors.Join(runErr, saveErr, err)
	}
	model.SolveSeconds = time.Since(t.began).Seconds()
	switch {
	case result.Status == mlalm.Canceled:
		model.Message = "the run was interrupted, and this is its last point"
	case model.Status == mlalm.Infeasible.String():
		runErr = errors.New("infeasible: " + model.Message)
	case result.Status == mlalm.Infeasible:
		runErr = nil // the closing adjustment has met the limits after all
	}
	t.saved.History.add(result.Iterations, &model.Scores)
	err := errors.Join(saveErr,
		t.write(t.out, func() ([]byte, error) { return modelfile.Encode(model) }),
		t.write(t.plot, func() ([]byte, error) { return t.saved.History.figure(model).Encode(t.plot) }))
	t.print(formatModel(model))
	if err = cmp.Or(t.team.Agree(err), runErr); err != nil {
		return err
	}
	epilogue, err := t.goal.epilogue(model)
	t.print(epilogue)
	return err
}

// trace adds a point to the plot when one is due.
func (t *training) trace(iteration int, x *mat.VecDense) error {
	if t.plot == "" || !t.saved.History.wants(iteration) {
		return nil
	}
	scores, err := t.goal.measure(x)
	t.saved.History.add(iteration, &scores)
	return err
}
