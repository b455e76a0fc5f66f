package testproblem

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

type vector = []float64

// Classics returns twelve problems of Hock and Schittkowski, "Test Examples for
// Nonlinear Programming Codes" (1981), under their numbers there.
func Classics() []Classic {
	root3, root7 := math.Sqrt(3), math.Sqrt(7)
	return []Classic{{
		Name: "HS6", Start: vector{-1.2, 1},
		F:          separable(1, vector{-2, 0}, vector{1, 0}),
		Equalities: []Smooth{separable(0, vector{0, 10}, vector{-10, 0})},
		Solution:   vector{1, 1}, Multipliers: vector{0}, Optimum: 0,
	}, {
		Name: "HS7", Start: vector{2, 2},
		F: func(x vector) (float64, vector) {
			u := 1 + x[0]*x[0]
			return math.Log(u) - x[1], vector{2 * x[0] / u, -1}
		},
		Equalities: []Smooth{func(x vector) (float64, vector) {
			u := 1 + x[0]*x[0]
			return u*u + x[1]*x[1] - 4, vector{4 * u * x[0], 2 * x[1]}
		}},
		Solution: vector{0, root3}, Multipliers: vector{1 / (2 * root3)}, Optimum: -root3,
	}, {
		Name: "HS12", Start: vector{0, 0},
		F:            sum(separable(0, vector{-7, -7}, vector{0.5, 1}), product(-1, 0, 1)),
		Inequalities: []Smooth{separable(-25, nil, vector{4, 1})},
		Solution:     vector{2, 3}, Multipliers: vector{0.5}, Optimum: -30,
	}, {
		Name: "HS14", Start: vector{2, 2},
		F:            separable(5, vector{-4, -2}, vector{1, 1}),
		Equalities:   []Smooth{linear(1, 1, -2)},
		Inequalities: []Smooth{separable(-1, nil, vector{0.25, 1})},
		Solution:     vector{(root7 - 1) / 2, (root7 + 1) / 4},
		Multipliers:  vector{1.5 + root7/28, 23*root7/14 - 2.5}, Optimum: 9 - 23*root7/8,
	}, {
		Name: "HS21", Start: vector{-1, -1}, Box: Box{vector{2, -50}, vector{50, 50}},
		F:            separable(-100, nil, vector{0.01, 1}),
		Inequalities: []Smooth{linear(10, -10, 1)},
		Solution:     vector{2, 0}, Multipliers: vector{0}, Optimum: -99.96,
	}, {
		Name: "HS35", Start: vector{0.5, 0.5, 0.5}, Box: Cube(3, 0, math.Inf(1)),
		F:            sum(separable(9, vector{-8, -6, -4}, vector{2, 2, 1}), product(2, 0, 1), product(2, 0, 2)),
		Inequalities: []Smooth{linear(-3, 1, 1, 2)},
		Solution:     vector{4.0 / 3, 7.0 / 9, 4.0 / 9}, Multipliers: vector{2.0 / 9}, Optimum: 1.0 / 9,
	}, {
		Name: "HS36", Start: vector{10, 10, 10}, Box: Box{vector{0, 0, 0}, vector{20, 11, 42}},
		F:            product(-1, 0, 1, 2),
		Inequalities: []Smooth{linear(-72, 1, 2, 2)},
		Solution:     vector{20, 11, 15}, Multipliers: vector{110}, Optimum: -3300,
	}, {
		Name: "HS39", Start: vector{2, 2, 2, 2},
		F: linear(0, -1, 0, 0, 0),
		Equalities: []Smooth{
			sum(separable(0, vector{0, 1}, vector{0, 0, -1}), product(-1, 0, 0, 0)),
			separable(0, vector{0, -1}, vector{1, 0, 0, -1}),
		},
		Solution: vector{1, 1, 0, 0}, Multipliers: vector{-1, -1}, Optimum: -1,
	}, {
		Name: "HS42", Start: vector{1, 1, 1, 1},
		F:           separable(30, vector{-2, -4, -6, -8}, vector{1, 1, 1, 1}),
		Equalities:  []Smooth{linear(-2, 1), separable(-2, nil, vector{0, 0, 1, 1})},
		Solution:    vector{2, 2, 0.6 * math.Sqrt2, 0.8 * math.Sqrt2},
		Multipliers: vector{-2, 5/math.Sqrt2 - 1}, Optimum: 28 - 10*math.Sqrt2,
	}, {
		Name: "HS43", Start: vector{0, 0, 0, 0},
		F: separable(0, vector{-5, -5, -21, 7}, vector{1, 1, 2, 1}),
		Inequalities: []Smooth{
			separable(-8, vector{1, -1, 1, -1}, vector{1, 1, 1, 1}),
			separable(-10, vector{-1, 0, 0, -1}, vector{1, 2, 1, 2}),
			separable(-5, vector{2, -1, 0, -1}, vector{2, 1, 1, 0}),
		},
		Solution: vector{0, 1, 2, -1}, Multipliers: vector{1, 0, 2}, Optimum: -44,
	}, {
		Name: "HS53", Start: vector{2, 2, 2, 2, 2}, Box: Cube(5, -10, 10),
		F:           sum(separable(6, vector{0, -4, -4, -2, -2}, vector{1, 2, 1, 1, 1}), product(-2, 0, 1), product(2, 1, 2)),
		Equalities:  []Smooth{linear(0, 1, 3), linear(0, 0, 0, 1, 1, -2), linear(0, 0, 1, 0, 0, -1)},
		Solution:    vector{-33.0 / 43, 11.0 / 43, 27.0 / 43, -5.0 / 43, 11.0 / 43},
		Multipliers: vector{88.0 / 43, 96.0 / 43, -256.0 / 43}, Optimum: 176.0 / 43,
	}, {
		Name: "HS71", Start: vector{1, 5, 5, 1}, Box: Cube(4, 1, 5),
		F:            sum(product(1, 0, 3, 0), product(1, 0, 3, 1), product(1, 0, 3, 2), product(1, 2)),
		Equalities:   []Smooth{separable(-40, nil, vector{1, 1, 1, 1})},
		Inequalities: []Smooth{sum(linear(25), product(-1, 0, 1, 2, 3))},
		Solution:     vector{1, 4.742999637, 3.821149984, 1.379408293},
		Multipliers:  vector{0.161468567, 0.552293660}, Optimum: 17.014017289,
	}}
}

// separable is constant + Σ slopes_i x_i + Σ squares_i x_i². Missing entries are 0.
func separable(constant float64, slopes, squares vector) Smooth {
	return func(x vector) (float64, vector) {
		gradient := make(vector, len(x))
		copy(gradient, slopes)
		value := constant + floats.Dot(gradient, x)
		for i, square := range squares {
			value += square * x[i] * x[i]
			gradient[i] += 2 * square * x[i]
		}
		return value, gradient
	}
}

func linear(constant float64, slopes ...float64) Smooth { return separable(constant, slopes, nil) }

// product is the coefficient times the listed entries of x, which may repeat.
func product(coefficient float64, entries ...int) Smooth {
	return func(x vector) (float64, vector) {
		value, gradient := coefficient, make(vector, len(x))
		for _, i := range entries {
			floats.Scale(x[i], gradient)
			gradient[i] += value
			value *= x[i]
		}
		return value, gradient
	}
}

func sum(terms ...Smooth) Smooth {
	return func(x vector) (float64, vector) {
		total, gradient := 0.0, make(vector, len(x))
		for _, term := range terms {
			value, slopes := term(x)
			total += value
			floats.Add(gradient, slopes)
		}
		return total, gradient
	}
}
