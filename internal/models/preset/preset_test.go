package preset

import (
	"testing"

	"gonum.org/v1/gonum/floats"
)

func TestSettingsAtIteration16(t *testing.T) {
	for name, want := range map[string][]float64{
		"covtype": {0.005, 0.7, 33.437, 0.67},
		"mnist":   {0.0025, 0.7, 6.6874, 0.0067},
	} {
		opts, err := Options(name)
		if err != nil {
			t.Fatal(err)
		}
		p := opts.Schedule(16)
		if got := []float64{p.StepSize, p.Forgetting, p.Penalty, p.DualStepSize}; !floats.EqualApprox(got, want, 1e-6) {
			t.Errorf("%s gives %v, want %v", name, got, want)
		}
	}
}
