package formula

import "math"

type operation uint8

const (
	constant operation = iota
	variable
	add
	sub
	mul
	div
	pow
	exp
	log
	sin
	cos
	sqrt
)

// apply evaluates an operation; one of a single operand ignores b.
func (o operation) apply(a, b float64) float64 {
	switch o {
	case add:
		return a + b
	case sub:
		return a - b
	case mul:
		return a * b
	case div:
		return a / b
	case pow:
		return math.Pow(a, b)
	case exp:
		return math.Exp(a)
	case log:
		return math.Log(a)
	case sin:
		return math.Sin(a)
	case cos:
		return math.Cos(a)
	default:
		return math.Sqrt(a)
	}
}

// node is one subexpression. Its operands are earlier nodes; an operation of
// one operand repeats it.
type node struct {
	operation operation
	a, b      int
	value     float64 // of a constant
}

// graph holds each distinct subexpression once. The variables come first.
type graph struct {
	variables int
	nodes     []node
	index     map[node]int
}

func newGraph(variables int) *graph {
	g := &graph{variables: variables, index: map[node]int{}}
	for i := range variables {
		g.intern(node{operation: variable, a: i})
	}
	return g
}

func (g *graph) intern(n node) int {
	id, ok := g.index[n]
	if !ok {
		id = len(g.nodes)
		g.nodes = append(g.nodes, n)
		g.index[n] = id
	}
	return id
}

func (g *graph) number(value float64) int { return g.intern(node{value: value}) }

func (g *graph) equals(id int, value float64) bool { return g.nodes[id] == node{value: value} }

func (g *graph) unary(o operation, a int) int { return g.binary(o, a, a) }

// binary returns the node of an operation, after folding constants and identities.
func (g *graph) binary(o operation, a, b int) int {
	left, right := g.nodes[a], g.nodes[b]
	switch {
	case left.operation == constant && right.operation == constant:
		return g.number(o.apply(left.value, right.value))
	case o == add && g.equals(a, 0), o == mul && g.equals(a, 1):
		return b
	case (o == add || o == sub) && g.equals(b, 0), (o == mul || o == div) && g.equals(b, 1):
		return a
	case o == pow && right.operation == constant && math.Abs(right.value) <= 16 && right.value == math.Trunc(right.value):
		return g.power(a, int(right.value))
	case (o == add || o == mul) && a > b:
		a, b = b, a
	}
	return g.intern(node{operation: o, a: a, b: b})
}

// power multiplies out a small whole power, by repeated squaring.
func (g *graph) power(base, exponent int) int {
	switch {
	case exponent < 0:
		return g.binary(div, g.number(1), g.power(base, -exponent))
	case exponent == 0:
		return g.number(1)
	case exponent%2 == 1:
		return g.binary(mul, base, g.power(base, exponent-1))
	}
	root := g.power(base, exponent/2)
	return g.binary(mul, root, root)
}

// gradient differentiates a node in reverse mode. The derivatives are nodes
// too, so they share its subexpressions and fold where they are constant.
func (g *graph) gradient(root int) []int {
	zero := g.number(0)
	adjoints := make([]int, max(root+1, g.variables))
	for id := range adjoints {
		adjoints[id] = zero
	}
	adjoints[root] = g.number(1)
	for id := root; id >= g.variables; id-- {
		n, adjoint := g.nodes[id], adjoints[id]
		if adjoint == zero || n.operation == constant {
			continue
		}
		pass := func(operand int, sign operation, amount int) {
			adjoints[operand] = g.binary(sign, adjoints[operand], amount)
		}
		times := func(factor int) int { return g.binary(mul, adjoint, factor) }
		over := func(divisor int) int { return g.binary(div, adjoint, divisor) }
		switch n.operation {
		case add, sub:
			pass(n.a, add, adjoint)
			pass(n.b, n.operation, adjoint)
		case mul:
			pass(n.a, add, times(n.b))
			pass(n.b, add, times(n.a))
		case div:
			pass(n.a, add, over(n.b))
			pass(n.b, sub, g.binary(mul, over(n.b), id))
		case pow:
			lowered := g.binary(pow, n.a, g.binary(sub, n.b, g.number(1)))
			pass(n.a, add, g.binary(mul, times(n.b), lowered))
			pass(n.b, add, g.binary(mul, times(id), g.unary(log, n.a)))
		case exp:
			pass(n.a, add, times(id))
		case log:
			pass(n.a, add, over(n.a))
		case sin:
			pass(n.a, add, times(g.unary(cos, n.a)))
		case cos:
			pass(n.a, sub, times(g.unary(sin, n.a)))
		case sqrt:
			pass(n.a, add, over(g.binary(add, id, id)))
		}
	}
	return adjoints[:g.variables]
}
