// Command npc trains a classifier whose predictions keep limits on true rates, or
// scores a file with a saved one. With no flags it solves the paper's problem (63)
// on the embedded digits. docs/npc.md is its manual.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/mlalm-go/mlalm/internal/models/dataset"
	"github.com/mlalm-go/mlalm/internal/support/atomicfile"
	"github.com/mlalm-go/mlalm/internal/support/team"
	"github.com/mlalm-go/mlalm/internal/support/visible"
)

// The exit codes.
const (
	exitOK          = 0
	exitFailed      = 1
	exitUsage       = 2
	exitInterrupted = 130
)

func main() {
	world, err := joinLauncher()
	if err != nil {
		fmt.Fprintln(os.Stderr, "npc:", err)
		os.Exit(exitFailed)
	}
	c := &command{stdout: os.Stdout, stderr: os.Stderr}
	if world == nil {
		os.Exit(c.run(context.Background(), os.Args[1:]))
	}
	c.team = team.Team{Group: world}
	code := c.run(context.Background(), os.Args[1:])
	// Close waits for all, so each has given its cause before mpirun sees one exit.
	if err := world.Close(); err != nil {
		c.fail(err)
		code = exitFailed
	}
	os.Exit(code)
}

// command is one process's part in a call of npc.
type command struct {
	flags
	team           team.Team
	stdout, stderr io.Writer
	began          time.Time // when the data had been parsed
}

func (c *command) run(ctx context.Context, args []string) (code int) {
	err := c.parse(args)
	if errors.Is(err, flag.ErrHelp) {
		c.print(usage())
		return exitOK
	}
	if err = c.team.Agree(err); err != nil {
		c.fail(fmt.Errorf("%w (npc -h lists the flags)", err))
		return exitUsage
	}
	if err = c.team.Agree(c.checkOutputs()); err == nil {
		err = c.work(ctx)
	}
	if err == nil {
		return exitOK
	}
	c.fail(err)
	if errors.Is(err, errInterrupted) {
		return exitInterrupted
	}
	return exitFailed
}

func (c *command) work(ctx context.Context) error {
	// Each of these changes what the ranks exchange.
	mine := fmt.Sprint(c.identify(""), c.data == "", c.plot != "", c.model != "", c.predict != "")
	if err := c.team.Same(mine, ranksDiffer); err != nil {
		return err
	}
	if atomicfile.Stream(c.predict) == os.Stdout {
		c.stdout = c.stderr // so that a pipe gets the labels alone
	}
	if c.model != "" {
		return c.score()
	}
	return c.train(ctx)
}

const ranksDiffer = "its data or flags differ from rank 0's"

// isMine deals the rows out to the ranks in turn.
func (c *command) isMine(row int) bool { return row%c.team.Size() == c.team.Rank() }

func (c *command) request() dataset.Request {
	return dataset.Request{
		Path: c.data, LabelsPath: c.labels, Label: c.label, Group: c.group, Ignore: c.ignore,
		Keep: func(row int) bool { return c.isMine(row) && !c.isSpare(row) },
	}
}

// read returns this rank's rows, with the whole file's classes and scaling.
func (c *command) read(request dataset.Request) (table *dataset.Table, set *dataset.Set, err error) {
	if table, err = request.Read(); err == nil {
		c.began = time.Now()
		set, err = table.Set()
	}
	if err = c.team.Agree(err); err != nil {
		return nil, nil, err
	}
	for _, note := range table.Notes {
		c.note("note: %s: %s", cmp.Or(c.data, table.Kind), note)
	}
	return table, set, c.team.Same(fmt.Sprint(table.Checksum(), set.Labels == nil), ranksDiffer)
}

// print and note speak on rank 0 alone. A stream that cannot be written has no
// bearing on the files, so its errors are dropped.
func (c *command) print(text string) {
	if c.team.Leads() {
		_, _ = io.WriteString(c.stdout, visible.Text(text))
	}
}

func (c *command) note(format string, args ...any) {
	if c.team.Leads() {
		_, _ = fmt.Fprintln(c.stderr, "npc:", visible.Text(fmt.Sprintf(format, args...)))
	}
}

// fail speaks on every rank, so that each one's log holds the cause.
func (c *command) fail(err error) {
	name := "npc"
	if c.team.Size() > 1 {
		name = fmt.Sprintf("npc[%d]", c.team.Rank())
	}
	_, _ = fmt.Fprintf(c.stderr, "%s: %s\n", name, visible.Text(err.Error()))
}
