package experiment

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/models/dataset"
	"github.com/mlalm-go/mlalm/internal/models/preset"
	"github.com/mlalm-go/mlalm/internal/study/baseline"
	"github.com/mlalm-go/mlalm/internal/support/chart"
	"gonum.org/v1/gonum/mat"
)

// corpus is a data set of section 6.2.
type corpus struct {
	name, file, labels string
	conExStep          float64 // the paper's, read as a step length and not as its inverse
}

var (
	covtype = corpus{"covtype", "covtype/covtype-100k.csv.gz", "", 2.6e-4}
	mnist   = corpus{"MNIST", "mnist/train-images-idx3-ubyte.gz", "mnist/train-labels-idx1-ubyte.gz", 0.003}
)

// tuningRows is about how many rows a grid is searched on. Each of its
// iterations reads them all, for the constraints.
const tuningRows = 3000

// classification is Figures 4 and 5: the comparison on problem (63).
func (c *Config) classification(figure int, corpus corpus) (*Report, error) {
	name, request := fmt.Sprintf("digits in place of %s", corpus.name), corpus.request(c.Data)
	whole, rows, err := neymanPearson(request)
	if err != nil {
		return nil, err
	}
	if c.Data != "" {
		name = fmt.Sprintf("%s, %d rows", corpus.name, rows)
	}
	request.Keep = func(row int) bool { return row%max(1, rows/tuningRows) == 0 }
	part, _, err := neymanPearson(request)
	if err != nil {
		return nil, err
	}
	paper, err := preset.Options(strings.ToLower(corpus.name))
	if err != nil {
		return nil, err
	}
	runs := c.size(5, 2)
	o, err := c.compare(comparison{
		problem: name, budget: paperBudget, contenders: corpus.contenders(paper.Schedule),
		instances: slices.Repeat([]*instance{whole}, runs), tuning: slices.Repeat([]*instance{part}, c.size(2, 1)),
	})
	if err != nil {
		return nil, err
	}
	r := &Report{Figure: chart.Figure{
		Title:  fmt.Sprintf("Figure %d: Neyman-Pearson classification, %d runs; the optimum is %.6g", figure, runs, whole.optimum),
		Panels: []chart.Panel{o.panel(objectives, 0, 0), o.panel(violations, 1e-5, 0), o.panel(losses, 1e-6, 0)},
	}}
	r.add(o)
	return r, nil
}

// request asks for the embedded digits if there is no folder.
func (d corpus) request(folder string) (r dataset.Request) {
	if folder != "" {
		r.Path = filepath.Join(folder, d.file)
	}
	if folder != "" && d.labels != "" {
		r.LabelsPath = filepath.Join(folder, d.labels)
	}
	return r
}

// DataFiles returns the paths that the experiments read inside Config.Data.
func DataFiles() []string { return []string{covtype.file, mnist.file, mnist.labels} }

// neymanPearson returns problem (63), from zero.
func neymanPearson(request dataset.Request) (in *instance, rows int, err error) {
	set, err := request.Load()
	if err != nil {
		return nil, 0, err
	}
	model, err := mlalm.NewNeymanPearson(set.X, set.Labels, mlalm.NeymanPearsonOptions{})
	if err != nil {
		return nil, 0, err
	}
	n, _, m := model.Dims()
	in = &instance{
		problem: model, start: mat.NewVecDense(n, nil), convexifiers: slices.Repeat([]float64{lossConvexifier}, m),
		objective: func(x *mat.VecDense) (float64, error) { return model.FullGradient(mat.NewVecDense(n, nil), x) },
	}
	return in, len(set.Labels), in.findOptimum()
}

// lossConvexifier is ICPPC's μ, which the paper does not give. With two inner
// steps of these lengths it has little effect.
const lossConvexifier = 1

func (d corpus) contenders(schedule mlalm.Schedule) []contender {
	var paperICPPC, spdGrid, icppcGrid []setting
	for _, step := range []float64{0.003, 0.01, 0.03, 0.1} {
		for _, penalty := range []float64{0.3, 3, 30, 100} {
			for _, dual := range []float64{0.03, 0.3} {
				spdGrid = append(spdGrid, spd(step, penalty, dual*penalty))
			}
		}
	}
	for _, primal := range []float64{0.001, 0.003, 0.01, 0.03} {
		for _, dual := range []float64{0.04, 0.4, 4, 40} {
			for _, keep := range []bool{false, true} {
				icppcGrid = append(icppcGrid, constantICPPC(lossConvexifier, 8, primal, dual, keep))
			}
		}
	}
	for _, keep := range []bool{true, false} { // the paper does not say which
		paperICPPC = append(paperICPPC, constantICPPC(lossConvexifier, 1, d.conExStep, 1/2.5, keep))
	}
	first := schedule(1) // SPD shares MLALM's settings
	return []contender{
		automaticMode,
		{ourMethod, published, []setting{algorithm1("", schedule)}},
		{"ICPPC", published, paperICPPC},
		{"ICPPC", tuned, icppcGrid},
		{"SPD", published, []setting{spd(first.StepSize, first.Penalty, first.DualStepSize)}},
		{"SPD", tuned, spdGrid},
	}
}

func spd(step, penalty, dual float64) setting {
	return fixedRival(fmt.Sprintf("η %g/t^(1/4), β %g, ρ %.2g", step, penalty, dual),
		baseline.SPD{StepSize: step, StepDecay: 0.25, Penalty: penalty, DualStepSize: dual, BatchGrowth: 0.25})
}
