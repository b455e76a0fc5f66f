// Package preset holds the settings with which section 6.2 of the paper trains
// its Neyman-Pearson classifiers.
package preset

import (
	"fmt"
	"math"

	"github.com/mlalm-go/mlalm"
)

// Iterations is T. The paper allows 4,000 sample gradients, and an iteration takes two.
const Iterations = 2000

// settings holds η and β before their factors t^(-1/4) and T^(1/4).
var settings = map[string]mlalm.Parameters{
	"covtype": {StepSize: 0.01, Forgetting: 0.7, Penalty: 5, DualStepSize: 0.67},
	"mnist":   {StepSize: 0.005, Forgetting: 0.7, Penalty: 1, DualStepSize: 0.0067},
}

// Options returns the paper's settings for the data set "mnist" or "covtype".
func Options(name string) (mlalm.Options, error) {
	base, known := settings[name]
	if !known {
		return mlalm.Options{}, fmt.Errorf("there is no preset %q; choose mnist or covtype", name)
	}
	base.Penalty *= math.Pow(Iterations, 0.25)
	return mlalm.Options{MaxIterations: Iterations, BatchSize: 1, Schedule: func(t int) mlalm.Parameters {
		p := base
		p.StepSize /= math.Pow(float64(t), 0.25)
		return p
	}}, nil
}
