package prox

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// separable is h(x) = Σ (l1 + weights_i)|x_i| + l2·|x|²/2; weights may be nil.
type separable struct {
	l1, l2  float64
	weights []float64
}

// L1 returns weight·Σ|x_i|.
func L1(weight float64) Regularizer {
	return &checkedRegularizer{verdict{name: "L1", err: nonNegative("weight", weight)}, &separable{l1: weight}}
}

// WeightedL1 returns Σ weights_i |x_i|.
func WeightedL1(weights []float64) Regularizer {
	err := nonNegative("weights", weights...)
	if len(weights) == 0 {
		err = errors.New("there are no weights")
	}
	return &checkedRegularizer{verdict{name: "WeightedL1", err: err, length: len(weights)}, &separable{weights: slices.Clone(weights)}}
}

// SquaredL2 returns weight·|x|²/2.
func SquaredL2(weight float64) Regularizer {
	return &checkedRegularizer{verdict{name: "SquaredL2", err: nonNegative("weight", weight)}, &separable{l2: weight}}
}

// ElasticNet returns l1·Σ|x_i| + l2·|x|²/2.
func ElasticNet(l1, l2 float64) Regularizer {
	err := cmp.Or(nonNegative("l1", l1), nonNegative("l2", l2))
	return &checkedRegularizer{verdict{name: "ElasticNet", err: err}, &separable{l1: l1, l2: l2}}
}

func (h *separable) weight(i int) float64 {
	if h.weights == nil {
		return h.l1
	}
	return h.l1 + h.weights[i]
}

func (h *separable) Value(x []float64) float64 {
	sum := 0.0
	for i, v := range x {
		sum += h.weight(i)*math.Abs(v) + h.l2*v*v/2
	}
	return sum
}

func (h *separable) Prox(x []float64, step float64) {
	if !h.smooth() {
		for i, v := range x {
			x[i] = Soft(v, step*h.weight(i))
		}
	}
	h.contract(x, step)
}

// proxPositive is the prox of the smooth function that equals h where x >= 0.
func (h *separable) proxPositive(x []float64, step float64) {
	for i := range x {
		x[i] -= step * h.weight(i)
	}
	h.contract(x, step)
}

// contract is the prox of the squared term.
func (h *separable) contract(x []float64, step float64) {
	if h.l2 != 0 {
		kernel.ScaleTo(x, 1/(1+step*h.l2), x)
	}
}

func (h *separable) smooth() bool { return h.l1 == 0 && h.weights == nil }

// restrict returns the terms of h for the variables from start up to end.
func (h *separable) restrict(start, end int) *separable {
	part := *h
	if h.weights != nil {
		part.weights = h.weights[start:end]
	}
	return &part
}

// Soft moves v toward zero by threshold, and stops there. NaN stays NaN.
func Soft(v, threshold float64) float64 {
	return v - min(max(v, -threshold), threshold)
}

// groupLasso is h(x) = weight·Σ_g |x_g|, over disjoint groups of indices.
type groupLasso struct {
	weight float64
	groups [][]int
}

// GroupLasso returns weight times the sum of the groups' Euclidean norms.
func GroupLasso(weight float64, groups [][]int) Regularizer {
	h := &groupLasso{weight: weight}
	for _, group := range groups {
		h.groups = append(h.groups, slices.Clone(group))
	}
	length, err := span(groups)
	return &checkedRegularizer{verdict{name: "GroupLasso", err: cmp.Or(nonNegative("weight", weight), err), length: length, orLarger: true}, h}
}

// span returns the least length of a vector that has all the groups' indices.
func span(groups [][]int) (int, error) {
	indices := slices.Concat(groups...)
	slices.Sort(indices)
	if len(indices) == 0 {
		return 0, errors.New("the groups name no variable")
	}
	last := indices[len(indices)-1]
	if indices[0] < 0 || last == math.MaxInt {
		return 0, fmt.Errorf("the indices run from %d to %d, which is out of range", indices[0], last)
	}
	for i, index := range indices[1:] {
		if index == indices[i] {
			return 0, fmt.Errorf("variable %d is named twice; groups must not overlap", index)
		}
	}
	return last + 1, nil
}

func (h *groupLasso) Value(x []float64) float64 {
	sum := 0.0
	for _, group := range h.groups {
		sum += groupNorm(x, group)
	}
	return h.weight * sum
}

func (h *groupLasso) Prox(x []float64, step float64) {
	for _, group := range h.groups {
		size := groupNorm(x, group)
		if size == 0 {
			continue
		}
		keep := Soft(size, step*h.weight) / size
		for _, i := range group {
			x[i] = keep*x[i] + 0 // adding 0 turns -0 into 0
		}
	}
}

func groupNorm(x []float64, group []int) float64 {
	square := 0.0
	for _, i := range group {
		square += x[i] * x[i]
	}
	if wellScaled(square) {
		return math.Sqrt(square)
	}
	size := 0.0
	for _, i := range group {
		size = math.Hypot(size, x[i])
	}
	return size
}
