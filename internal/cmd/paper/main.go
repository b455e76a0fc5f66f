// Paper reruns the experiments of Shi, Wang and Wang (2024), with the automatic
// mode and tuned rivals added:
//
//	go run ./internal/cmd/paper -out DIR [-data DIR] [-quick] [-only NAMES] [-page FILE]
//
// For each figure it writes a plot, a CSV of its points and a table, and at the
// end verdict.md. docs/paper.md explains the results.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/mlalm-go/mlalm/internal/study/experiment"
	"github.com/mlalm-go/mlalm/internal/support/atomicfile"
	"github.com/mlalm-go/mlalm/internal/support/visible"
)

func main() {
	if err := run(os.Args[1:], os.Stdout, os.Stderr); err != nil {
		fmt.Fprintln(os.Stderr, "paper:", visible.Text(err.Error()))
		os.Exit(1)
	}
}

type command struct {
	config      experiment.Config
	experiments []experiment.Experiment
	out         string
	page        page
}

func run(args []string, stdout, stderr io.Writer) error {
	c, err := parse(args)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(c.out, 0o755); err != nil {
		return err
	}
	c.config.Progress = newProgress(stderr)
	var verdicts []experiment.Verdict
	for _, e := range c.experiments {
		began := time.Now()
		report, err := e.Run(&c.config)
		if err != nil {
			return fmt.Errorf("%s: %w", e.Name, err)
		}
		if err := c.save(e.Name, report); err != nil {
			return err
		}
		verdicts = append(verdicts, report.Verdicts...)
		if _, err := fmt.Fprintf(stdout, "%s (%s, %.0f s)\n\n%s\n", report.Figure.Title, e.Name, time.Since(began).Seconds(), report.Table.Markdown()); err != nil {
			return err
		}
	}
	if len(verdicts) == 0 {
		return nil
	}
	table := experiment.VerdictTable(verdicts).Markdown()
	_, err = fmt.Fprintf(stdout, "Verdict\n\n%s", table)
	return errors.Join(err, atomicfile.Write(filepath.Join(c.out, "verdict.md"), []byte(table)), c.page.mergeRows("verdict", table))
}

func (c *command) save(name string, report *experiment.Report) error {
	plot, plotErr := report.Figure.Encode(name + ".png")
	points, pointsErr := report.CSV()
	if err := errors.Join(plotErr, pointsErr); err != nil {
		return err
	}
	base, table := filepath.Join(c.out, name), report.Table.Markdown()
	return errors.Join(
		atomicfile.Write(base+".png", plot), atomicfile.Write(base+".csv", points), atomicfile.Write(base+".md", []byte(table)),
		c.page.replace(name, table, plot))
}

func parse(args []string) (*command, error) {
	var c command
	var names []string
	for _, e := range experiment.All() {
		names = append(names, e.Name)
	}
	flags := flag.NewFlagSet("paper", flag.ExitOnError)
	flags.StringVar(&c.out, "out", "", "`folder` for the plots and tables")
	flags.StringVar(&c.config.Data, "data", "", "`folder` that holds "+strings.Join(experiment.DataFiles(), ", ")+"; without it, the embedded digits stand in")
	flags.BoolVar(&c.config.Quick, "quick", false, "fewer runs, smaller problems and coarser grids")
	only := flags.String("only", strings.Join(names, ","), "the `figures` to make, separated by commas")
	flags.StringVar(&c.page.path, "page", "", "also refresh the tables and plots of this `file`, such as docs/paper.md")
	if err := flags.Parse(args); err != nil {
		return nil, err
	}
	switch {
	case flags.NArg() > 0:
		return nil, fmt.Errorf("%q is not a flag; -h lists them", flags.Arg(0))
	case c.out == "":
		return nil, errors.New("name a folder for the results with -out")
	case c.page.path != "" && (c.config.Quick || c.config.Data == ""):
		return nil, errors.New("-page records the full run: it needs -data, and no -quick")
	}
	for name := range strings.SplitSeq(*only, ",") {
		i := slices.Index(names, name)
		if i < 0 {
			return nil, fmt.Errorf("there is no figure %q; choose from %s", name, strings.Join(names, ", "))
		}
		c.experiments = append(c.experiments, experiment.All()[i])
	}
	return &c, c.checkFiles()
}

// checkFiles finds a missing file before minutes are spent.
func (c *command) checkFiles() error {
	var paths []string
	if c.page.path != "" {
		paths = append(paths, c.page.path)
	}
	if c.config.Data != "" {
		for _, file := range experiment.DataFiles() {
			paths = append(paths, filepath.Join(c.config.Data, file))
		}
	}
	for _, path := range paths {
		if _, err := os.Stat(path); err != nil {
			return err
		}
	}
	return nil
}
