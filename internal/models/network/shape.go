package network

import (
	"math"
	"math/rand/v2"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// Shape lists the number of columns, the widths of the hidden layers, and the
// number of scores. A vector of weights holds each layer in turn: its biases,
// and then for each of its inputs a weight for each output.
type Shape []int

// Variables returns the number of weights and biases, or false if it is above limit.
func (s Shape) Variables(limit int) (n int, ok bool) {
	for l, outputs := range s[1:] {
		if s[l] >= (limit-n)/outputs {
			return 0, false
		}
		n += (1 + s[l]) * outputs
	}
	return n, true
}

// Scores returns the width of the last layer.
func (s Shape) Scores() int { return s[len(s)-1] }

// LastLayer returns the part of x that is the last layer's. Its biases come first.
func (s Shape) LastLayer(x []float64) []float64 { return x[len(x)-(1+s[len(s)-2])*s.Scores():] }

func (s Shape) eachLayer(x []float64, visit func(l int, weights []float64)) {
	for l, outputs := range s[1:] {
		visit(l, x[outputs:][:s[l]*outputs])
		x = x[(1+s[l])*outputs:]
	}
}

// SquaredNorm returns the sum of the squares of x's weights, without the biases.
func (s Shape) SquaredNorm(x []float64) (sum float64) {
	s.eachLayer(x, func(_ int, weights []float64) { sum += kernel.Dot(weights, weights) })
	return sum
}

// Draw sets x's weights uniformly within ±1/√inputs. The first layer counts the
// squared length of a row as its inputs, since a sparse row uses few of them.
func (s Shape) Draw(x []float64, squaredLength float64, random *rand.Rand) {
	s.eachLayer(x, func(l int, weights []float64) {
		inputs := float64(s[l])
		if l == 0 {
			inputs = max(squaredLength, 1)
		}
		for j := range weights {
			weights[j] = (2*random.Float64() - 1) / math.Sqrt(inputs)
		}
	})
}
