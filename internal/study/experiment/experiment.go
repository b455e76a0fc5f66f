// Package experiment reruns the paper's experiments, and sets the automatic
// mode beside its rivals. docs/paper.md describes each.
package experiment

import (
	"cmp"
	"runtime"
	"sync"

	"github.com/mlalm-go/mlalm/internal/numerics/parallel"
	"github.com/mlalm-go/mlalm/internal/support/chart"
)

// Config holds what all experiments share.
type Config struct {
	// Data is a folder with covtype and MNIST. Without it, the digits stand in.
	Data string
	// Quick uses fewer runs, smaller problems and one setting in five of each grid.
	Quick bool
	// Progress, if set, is called as a stage begins and as each of its runs
	// ends, one call at a time.
	Progress func(stage string, done, total int)
}

// Experiment is one figure.
type Experiment struct {
	Name string
	Run  func(*Config) (*Report, error)
}

// Report is the outcome of an experiment.
type Report struct {
	Figure   chart.Figure
	Table    Table
	Verdicts []Verdict
}

// All returns the experiments in the paper's order.
func All() []Experiment {
	return []Experiment{
		{"figure1", func(c *Config) (*Report, error) { return c.forgetting(1, 0.15) }},
		{"figure2", func(c *Config) (*Report, error) { return c.forgetting(2, 0.17) }},
		{"figure3", (*Config).quadratic},
		{"figure4", func(c *Config) (*Report, error) { return c.classification(4, covtype) }},
		{"figure5", func(c *Config) (*Report, error) { return c.classification(5, mnist) }},
		{"figure6", func(c *Config) (*Report, error) { return c.qualification(6, 10, 20, 30) }},
		{"figure7", func(c *Config) (*Report, error) { return c.qualification(7, 35, 40, 45) }},
		{"rates", (*Config).rates},
		{"sqp", (*Config).sqp},
	}
}

// size chooses between the full run's value and the quick run's.
func (c *Config) size(full, quick int) int {
	if c.Quick {
		return quick
	}
	return full
}

// table fills rows by columns results on all cores, and stops at an error.
func table[T any](c *Config, stage string, rows, columns int, cell func(row, column int) (T, error)) ([][]T, error) {
	results := make([][]T, rows)
	for i := range results {
		results[i] = make([]T, columns)
	}
	var (
		mu      sync.Mutex
		done    int
		failure error
	)
	if c.Progress != nil {
		c.Progress(stage, 0, rows*columns)
	}
	parallel.NewLoop(func(_, task int) {
		mu.Lock()
		failed := failure != nil
		mu.Unlock()
		if failed {
			return
		}
		result, err := cell(task/columns, task%columns)
		mu.Lock()
		defer mu.Unlock()
		results[task/columns][task%columns], failure = result, cmp.Or(failure, err)
		if done++; c.Progress != nil {
			c.Progress(stage, done, rows*columns)
		}
	}).Run(runtime.GOMAXPROCS(0), rows*columns)
	return results, failure
}
