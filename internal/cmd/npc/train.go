package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/models/dataset"
	"github.com/mlalm-go/mlalm/internal/models/modelfile"
)

var errInterrupted = errors.New("interrupted")

// training is a run of the solver, and what npc keeps about it.
type training struct {
	*command
	schema   *dataset.Schema
	problem  *mlalm.NeymanPearson
	solver   *mlalm.Solver
	run      *mlalm.Run
	saved    checkpoint
	nextSave time.Time
	bar      *bar
	latest   mlalm.Progress
}

func (c *command) train(ctx context.Context, table *dataset.Table) error {
	ctx, stop := catchSignals(ctx)
	defer stop()
	t := &training{command: c}
	if err := c.team.agree(t.prepare(table)); err != nil {
		return err
	}
	task := c.formatTask(table, t.schema)
	c.noteAll(table)
	if err := t.start(); err != nil {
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

// prepare builds the problem on this rank's rows, with the whole file's scaling and classes.
func (t *training) prepare(table *dataset.Table) (err error) {
	if t.schema, err = table.Fit(); err != nil {
		return err
	}
	t.bound = cmp.Or(t.bound, 0.5*float64(len(t.schema.Classes)-1))
	if t.checkpoint != "" {
		t.saved.Identity = t.identify(table)
	}
	set, err := t.schema.Apply(table, t.team.rank(), t.team.size())
	if err != nil {
		return err
	}
	t.problem, err = mlalm.NewNeymanPearson(set.X, set.Labels,
		mlalm.NeymanPearsonOptions{Radius: t.radius, Bound: t.bound, Classes: t.schema.Positions()})
	if err != nil {
		return err
	}
	opts, err := t.options()
	if err != nil {
		return err
	}
	opts.Communicator = t.team.group
	if t.team.size() == 1 {
		t.bar = newBar(t.stderr, opts)
	}
	if t.bar != nil || t.plot != "" {
		opts.Observer = func(p mlalm.Progress) (stop bool) {
			t.latest = p
			return false
		}
	}
	t.solver, err = mlalm.NewSolver(t.problem, opts)
	return err
}

// start begins the run from zero weights, or from the checkpoint if there is one.
func (t *training) start() error {
	state, err := t.load()
	if err != nil {
		return err
	}
	if state != nil {
		if t.run, err = t.solver.Resume(state); err != nil {
			return fmt.Errorf("%s: %w", t.checkpoint, err)
		}
		t.note("resuming from iteration %d of %s", state.Iterations(), t.checkpoint)
		return nil
	}
	variables, _, _ := t.problem.Dims()
	zero := mat.NewVecDense(variables, nil)
	if t.run, err = t.solver.Start(zero); err != nil {
		return err
	}
	return t.trace(0, zero)
}

func (t *training) iterate(ctx context.Context) error {
	defer t.bar.clear()
	for t.run.Step(ctx) {
		t.bar.show(&t.latest)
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
		if t.team.size() > 1 {
			return runErr // the ranks may no longer be able to exchange
		}
		saveErr = nil // there is no state to resume
	case mlalm.Canceled:
		runErr = errInterrupted
		if t.checkpoint != "" && saveErr == nil {
			runErr = fmt.Errorf("%w; the same command resumes from %s", errInterrupted, t.checkpoint)
		}
	}
	model, err := t.describe(result)
	if err != nil {
		return errors.Join(runErr, saveErr, err)
	}
	if result.Status == mlalm.Infeasible {
		runErr = errors.New("infeasible: " + model.Message)
	}
	t.saved.History.add(result.Iterations, &model.Scores)
	err = errors.Join(saveErr,
		t.write(t.out, func() ([]byte, error) { return modelfile.Encode(model) }),
		t.write(t.plot, func() ([]byte, error) { return t.saved.History.figure(model).Encode(t.plot) }))
	t.print(formatModel(model))
	return cmp.Or(t.team.agree(err), runErr)
}

func (t *training) describe(result *mlalm.Result) (*modelfile.Model, error) {
	scores, err := t.measure(result.X)
	if err != nil {
		return nil, err
	}
	model := &modelfile.Model{
		Scores: scores, Schema: *t.schema, Radius: t.radius, Bound: t.bound,
		Status: result.Status.String(), Message: t.advise(result, &scores), Iterations: result.Iterations,
		Weights: slices.Collect(slices.Chunk(result.X.RawVector().Data, t.schema.Features)),
	}
	for _, multiplier := range result.Multipliers.RawVector().Data {
		model.Multipliers = append(model.Multipliers, modelfile.Number(multiplier))
	}
	model.SolveSeconds = time.Since(t.began).Seconds()
	return model, nil
}

// measure scores x on the rows of all ranks.
func (t *training) measure(x *mat.VecDense) (modelfile.Scores, error) {
	reports, err := t.problem.Report(x)
	if err = t.team.agree(err); err != nil {
		return modelfile.Scores{}, err
	}
	return t.combine(reports, t.schema.Classes, t.bound)
}

// trace adds a point to the plot when one is due.
func (t *training) trace(iteration int, x *mat.VecDense) error {
	if t.plot == "" || !t.saved.History.wants(iteration) {
		return nil
	}
	scores, err := t.measure(x)
	t.saved.History.add(iteration, &scores)
	return err
}
