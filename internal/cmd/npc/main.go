// Command npc trains a multi-class Neyman-Pearson classifier, the paper's
// problem (63), or scores a file with a saved one. With no flags it trains on
// the embedded digits. docs/npc.md is its manual.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/mlalm-go/mlalm/internal/models/dataset"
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
	c.team = team{world}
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
	team           team
	stdout, stderr io.Writer
	began          time.Time // when the data had been parsed
}

func (c *command) run(ctx context.Context, args []string) (code int) {
	err := c.parse(args)
	if errors.Is(err, flag.ErrHelp) {
		c.print(usage())
		return exitOK
	}
	if err = c.team.agree(err); err != nil {
		c.fail(fmt.Errorf("%w (npc -h lists the flags)", err))
		return exitUsage
	}
	if err = c.team.agree(c.checkOutputs()); err == nil {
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
	table, err := c.read()
	if err = c.team.agree(err); err != nil {
		return err
	}
	c.began = time.Now()
	if c.team.size() > 1 {
		// Each of these changes what the ranks exchange.
		mine := fmt.Sprint(c.identify(table), c.plot != "", c.model != "")
		if err := c.team.same(mine, "its data or flags differ from rank 0's"); err != nil {
			return err
		}
	}
	if c.model != "" {
		return c.score(table)
	}
	return c.train(ctx, table)
}

func (c *command) read() (*dataset.Table, error) {
	if c.data == "" {
		return dataset.DigitsTable(), nil
	}
	return dataset.Read(c.data, c.labels)
}

// print and note speak on rank 0 alone. A stream that cannot be written has no
// bearing on the files, so its errors are dropped.
func (c *command) print(text string) {
	if c.team.leads() {
		_, _ = io.WriteString(c.stdout, text)
	}
}

func (c *command) note(format string, args ...any) {
	if c.team.leads() {
		_, _ = fmt.Fprintf(c.stderr, "npc: "+format+"\n", args...)
	}
}

func (c *command) noteAll(table *dataset.Table) {
	for _, note := range table.Notes {
		c.note("note: %s: %s", c.data, note)
	}
}

// fail speaks on every rank, so that each one's log holds the cause.
func (c *command) fail(err error) {
	name := "npc"
	if c.team.size() > 1 {
		name = fmt.Sprintf("npc[%d]", c.team.rank())
	}
	_, _ = fmt.Fprintf(c.stderr, "%s: %v\n", name, err)
}
