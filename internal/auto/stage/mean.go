package stage

import (
	"slices"

	"github.com/mlalm-go/mlalm/internal/solver/archive"
)

// Mean is an average of iterates, with their weights and constraint values.
type Mean struct {
	X, Weights, Values []float64
	Samples            float64 // behind it
}

// NewMean returns the mean of no iterates, which stands at the given point.
func NewMean(x, weights []float64) *Mean {
	return &Mean{X: slices.Clone(x), Weights: slices.Clone(weights), Values: make([]float64, len(weights))}
}

// Add takes in an iterate, or another mean, with so many samples behind it.
func (m *Mean) Add(x, weights, values []float64, samples float64) {
	m.Samples += samples
	for k, from := range [3][]float64{x, weights, values} {
		to, share := [3][]float64{m.X, m.Weights, m.Values}[k], samples/m.Samples
		if share == 1 {
			copy(to, from)
			continue
		}
		for j, value := range from { // equal entries, as on a bound, stay exactly as they are
			to[j] += share * (value - to[j])
		}
	}
}

// Set makes m a copy of other.
func (m *Mean) Set(other *Mean) {
	m.Samples = 0
	m.Add(other.X, other.Weights, other.Values, 1)
	m.Samples = other.Samples
}

// Archive lists the state to store, under a name.
func (m *Mean) Archive(a *archive.Archive, name string) {
	a.Section(name, 1, func() {
		a.Floats("x", m.X)
		a.Floats("weights", m.Weights)
		a.Floats("values", m.Values)
		a.Float("samples", &m.Samples)
	})
}
