package main

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/mlalm-go/mlalm"
)

const (
	barSteps    = 1000
	barInterval = 100 * time.Millisecond
	// defaultTolerance is the solver's for a finite sum. It only scales the bar.
	defaultTolerance = 1e-6
)

// bar shows how far a run has come. A nil bar shows nothing.
type bar struct {
	view       *progressbar.ProgressBar
	counts     bool // it shows the iteration alone
	iterations int  // the length of a run under a schedule, or 0
	tolerance  float64
	worst      float64 // the largest residual so far
	share      float64
	drawn      time.Time
}

// newBar returns nil unless w is a terminal. A run with a budget of samples gets
// a spinner: its iterations are so short that an Observer would add half to its time.
func newBar(w io.Writer, opts mlalm.Options) *bar {
	if file, ok := w.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) {
		return nil
	}
	b, steps := &bar{counts: opts.MaxSamples > 0, iterations: opts.MaxIterations, tolerance: cmp.Or(opts.Tolerance, defaultTolerance)}, barSteps
	if b.counts {
		steps = -1
	}
	b.view = progressbar.NewOptions(steps, progressbar.OptionSetWriter(w), progressbar.OptionSetWidth(25), progressbar.OptionSetSpinnerChangeInterval(0),
		progressbar.OptionSetPredictTime(false), progressbar.OptionSetElapsedTime(b.counts), progressbar.OptionShowDescriptionAtLineEnd())
	return b
}

func (b *bar) needsObserver() bool { return b != nil && !b.counts }

// show fills the bar by iterations under a schedule, and otherwise by the
// digits that the residual has gained.
func (b *bar) show(iteration int, p *mlalm.Progress) {
	if b == nil {
		return
	}
	residual := max(p.Stationarity, p.Violation, p.Complementarity)
	if residual > b.worst {
		b.worst = residual
	}
	if b.iterations > 0 {
		b.share = float64(iteration) / float64(b.iterations)
	} else if share := math.Log(b.worst/residual) / math.Log(b.worst/b.tolerance); share > b.share {
		b.share = share
	}
	if time.Since(b.drawn) < barInterval {
		return
	}
	b.drawn = time.Now()
	if b.counts {
		b.view.Describe(fmt.Sprint("iteration ", iteration))
		return
	}
	b.view.Describe(fmt.Sprintf("iteration %d, residual %.1e", iteration, residual))
	_ = b.view.Set(int(min(b.share*barSteps, barSteps-1))) // a full bar would stop drawing
}

func (b *bar) clear() {
	if b != nil {
		_ = b.view.Clear()
	}
}
