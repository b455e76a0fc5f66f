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
	iterations int   // the length of a run under a schedule, or 0
	samples    int64 // or its budget, or 0
	tolerance  float64
	worst      float64 // the largest residual so far
	share      float64
	drawn      time.Time
}

// newBar returns nil unless w is a terminal.
func newBar(w io.Writer, opts mlalm.Options) *bar {
	if file, ok := w.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) {
		return nil
	}
	return &bar{
		view: progressbar.NewOptions(barSteps, progressbar.OptionSetWriter(w), progressbar.OptionSetWidth(25),
			progressbar.OptionSetPredictTime(false), progressbar.OptionSetElapsedTime(false), progressbar.OptionShowDescriptionAtLineEnd()),
		iterations: opts.MaxIterations, samples: opts.MaxSamples, tolerance: cmp.Or(opts.Tolerance, defaultTolerance),
	}
}

// show fills the bar by the samples of a budget, by iterations under a schedule,
// and otherwise by the digits that the residual has gained.
func (b *bar) show(p *mlalm.Progress) {
	if b == nil {
		return
	}
	residual := max(p.Stationarity, p.Violation, p.Complementarity)
	if residual > b.worst {
		b.worst = residual
	}
	if b.samples > 0 {
		b.share = float64(p.Samples) / float64(b.samples)
	} else if b.iterations > 0 {
		b.share = float64(p.Iteration) / float64(b.iterations)
	} else if share := math.Log(b.worst/residual) / math.Log(b.worst/b.tolerance); share > b.share {
		b.share = share
	}
	if time.Since(b.drawn) >= barInterval {
		b.drawn = time.Now()
		text := fmt.Sprint("iteration ", p.Iteration)
		if b.samples == 0 {
			text += fmt.Sprintf(", residual %.1e", residual)
		}
		b.view.Describe(text)
		_ = b.view.Set(int(min(b.share*barSteps, barSteps-1))) // a full bar would stop drawing
	}
}

func (b *bar) clear() {
	if b != nil {
		_ = b.view.Clear()
	}
}
