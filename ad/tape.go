package ad

import (
	"slices"

	"gonum.org/v1/gonum/floats"
)

// node is one operation, with its slopes at the point where it was made.
//
//	one operand:   a is the operand and da its slope; db is the parameter
//	two operands:  a and b, with the slopes da and db
//	a vector:      count slopes from tape.slopes[b]. The operands are the variables
//	               from a or, if listed, the nodes from tape.operands[a].
type node struct {
	value, da, db float64
	a, b, count   int32
	op            operation
	listed        bool
}

// tape holds the operations of one call of a function, in order. Its first
// nodes stand for the variables, which last for all calls at one x.
type tape struct {
	nodes    []node
	slopes   []float64
	operands []int32
	adjoints []float64 // those of the variables add up over the calls at one x

	x                    []float64
	variables            []Value
	epoch, variableEpoch uint32

	steep     bool // some slope of this call is not finite
	recording bool // for a replay, which needs every vector node to be linear
	read      bool // the recorded function has looked at a number, so it may branch on x
}

// begin sets the variables, and zeroes their adjoints.
func (t *tape) begin(x []float64) {
	n := len(x)
	t.epoch++
	t.x, t.variableEpoch = x, t.epoch
	t.variables, t.nodes, t.adjoints = resize(t.variables, n), resize(t.nodes, n), resize(t.adjoints, n)
	clear(t.adjoints)
	for i, number := range x {
		t.variables[i] = Value{t, number, int32(i), t.epoch}
	}
	t.rewind()
}

// rewind forgets all but the variables, for another call at the same x.
func (t *tape) rewind() {
	t.epoch++
	t.nodes, t.slopes, t.operands, t.steep = t.nodes[:len(t.variables)], t.slopes[:0], t.operands[:0], false
}

// end checks that the variables are still in their places, which vector nodes
// rely on. No Value of this tape is valid after it.
func (t *tape) end() {
	for i, v := range t.variables {
		if v.node != int32(i) || v.epoch != t.variableEpoch || v.tape != t {
			fail("the function changed x[%d]; work on a copy", i)
		}
	}
	t.epoch++
	t.x, t.variableEpoch = nil, t.epoch
}

// holds reports whether a Value of this tape belongs to the present call.
func (t *tape) holds(v Value) bool { return v.epoch == t.epoch || v.epoch == t.variableEpoch }

// refuses reports whether v belongs to another call.
func (t *tape) refuses(v Value) bool { return v.tape != nil && (v.tape != t || !t.holds(v)) }

func (t *tape) admit(operation string, v Value) {
	if t.refuses(v) {
		refuse(operation)
	}
}

func refuse(operation string) {
	fail("%s was given a Value of another evaluation; none may be kept from one call to the next", operation)
}

// unary and binary are the hot path: they call nothing unless a case is unusual.
func unary(op operation, a Value, value, slope, parameter float64) Value {
	t := a.tape
	if t == nil || !t.holds(a) || len(t.nodes) == cap(t.nodes) {
		return unusual(op, a, a, value, slope, parameter)
	}
	k := len(t.nodes)
	t.nodes = t.nodes[:k+1]
	n := &t.nodes[k]
	n.value, n.da, n.db, n.a, n.op = value, slope, parameter, a.node, op
	return Value{t, value, int32(k), t.epoch}
}

func binary(op operation, a, b Value, value, da, db float64) Value {
	t := a.tape
	if t == nil || t != b.tape || !t.holds(a) || !t.holds(b) || len(t.nodes) == cap(t.nodes) {
		return unusual(op, a, b, value, da, db)
	}
	k := len(t.nodes)
	t.nodes = t.nodes[:k+1]
	n := &t.nodes[k]
	n.value, n.da, n.db, n.a, n.b, n.op = value, da, db, a.node, b.node, op
	return Value{t, value, int32(k), t.epoch}
}

// unusual serves constants, a Value of another call, and a tape that must grow.
func unusual(op operation, a, b Value, value, da, db float64) Value {
	t := a.tape
	if t == nil {
		t = b.tape
	}
	if t == nil {
		return Const(value)
	}
	if t.refuses(a) || t.refuses(b) {
		refuse(op.String())
	}
	first, second := t.nodeOf(a), t.nodeOf(b)
	n, result := t.push(op, value)
	n.da, n.db, n.a, n.b = da, db, first, second
	return result
}

// push adds a node for the caller to complete in place, as a copy would cost more than the rest.
func (t *tape) push(op operation, value float64) (*node, Value) {
	k := len(t.nodes)
	t.nodes = append(t.nodes, node{})
	n := &t.nodes[k]
	n.op, n.value = op, value
	return n, Value{t, value, int32(k), t.epoch}
}

// nodeOf gives a constant a node of its own.
func (t *tape) nodeOf(v Value) int32 {
	if v.tape == nil {
		_, v = t.push(opConst, v.number)
	}
	return v.node
}

// is reports whether node k is no variable, and has the given operation.
func (t *tape) is(k int32, op operation) bool {
	return int(k) >= len(t.variables) && t.nodes[k].op == op
}

// eachOperand visits the operands of a node, with their slopes.
func (t *tape) eachOperand(n *node, visit func(operand int32, slope float64)) {
	if !n.op.isVector() {
		visit(n.a, n.da)
		if !n.op.isUnary() {
			visit(n.b, n.db)
		}
		return
	}
	for i, slope := range t.slopes[n.b:][:n.count] {
		operand := n.a + int32(i)
		if n.listed {
			operand = t.operands[operand]
		}
		visit(operand, slope)
	}
}

// clearAdjoints readies the tape for seeds and a sweep.
func (t *tape) clearAdjoints() {
	t.adjoints = resize(t.adjoints, len(t.nodes))
	clear(t.adjoints[len(t.variables):])
}

// seed makes the next sweep include the gradient of weight·v.
func (t *tape) seed(v Value, weight float64) {
	if v.tape != nil {
		t.adjoints[v.node] += weight
	}
}

// sweep passes the adjoints back to the variables. It skips a node that nothing
// depends on, so an infinite slope in an unused branch does no harm.
func (t *tape) sweep() error {
	for k := t.sweepScalars(len(t.nodes)); k >= 0; k = t.sweepScalars(k) {
		t.sweepVector(&t.nodes[k], t.adjoints[k])
	}
	if t.steep {
		return t.blameSlope()
	}
	return nil
}

// sweepScalars goes back from the node before end, and returns the first vector
// node that it meets. With no call in it, the loop stays in registers. So does
// the share of an operand that is the very next node, as most are.
func (t *tape) sweepScalars(end int) int {
	nodes, adjoints, first := t.nodes[:end], t.adjoints[:end], len(t.variables)
	carried := 0.0
	for k := end - 1; k >= first && k >= 0; k-- {
		n, adjoint := &nodes[k], adjoints[k]+carried
		if adjoints[k], carried = adjoint, 0; adjoint == 0 {
			continue
		}
		last, slope := n.a, n.da
		if !n.op.isUnary() {
			if n.op.isVector() {
				return k
			}
			adjoints[n.a] += adjoint * n.da
			last, slope = n.b, n.db
		}
		if int(last) == k-1 && k > first {
			carried = adjoint * slope
		} else {
			adjoints[last] += adjoint * slope
		}
	}
	return -1
}

func (t *tape) sweepVector(n *node, adjoint float64) {
	slopes, adjoints := t.slopes[n.b:][:n.count], t.adjoints
	if !n.listed {
		floats.AddScaled(adjoints[n.a:][:n.count], adjoint, slopes)
		return
	}
	for i, operand := range t.operands[n.a:][:len(slopes)] {
		adjoints[operand] += adjoint * slopes[i]
	}
}

// resize keeps the entries of s, and leaves any new ones undefined.
func resize[T any](s []T, n int) []T {
	if n > cap(s) {
		s = slices.Grow(s, n-len(s))
	}
	return s[:n]
}
