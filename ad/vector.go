package ad

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// Sum returns Σ x_i.
func Sum(x []Value) Value {
	v := new(vector).gather(opSum, x)
	slopes := v.newSlopes()
	for i := range slopes {
		slopes[i] = 1
	}
	return v.node(v.dot(slopes))
}

// Dot returns Σ a_i·x_i, for data a. It keeps a copy, so a may be a buffer that you reuse.
func Dot(a []float64, x []Value) Value {
	if len(a) != len(x) {
		fail("Dot was given %d numbers and %d Values", len(a), len(x))
	}
	v := new(vector).gather(opDot, x)
	slopes := v.newSlopes()
	copy(slopes, a)
	return v.node(v.dot(slopes))
}

// MulVec returns the product of the data a with x, in a new slice.
func MulVec(a mat.Matrix, x []Value) []Value {
	rows, columns := a.Dims()
	if columns != len(x) {
		fail("MulVec was given %d columns and %d Values", columns, len(x))
	}
	v, product := new(vector).gather(opMulVec, x), make([]Value, rows)
	for i := range product {
		slopes := mat.Row(v.newSlopes(), i, a)
		product[i] = v.node(v.dot(slopes))
	}
	return product
}

// Inner returns Σ x_i·y_i, where both depend on the variables.
func Inner(x, y []Value) Value {
	if len(x) != len(y) {
		fail("Inner was given %d and %d Values", len(x), len(y))
	}
	left, right := new(vector).gather(opInner, x), new(vector).gather(opInner, y)
	if left.recording() || right.recording() {
		var sum Value
		for i := range x {
			sum = sum.Add(x[i].Mul(y[i]))
		}
		return sum
	}
	// Each side has a node, whose slopes are the other's numbers. The first carries the value.
	slopes := numbers(left.newSlopes(), y)
	first := left.node(left.dot(slopes))
	if left.tape != nil && right.tape != nil {
		right.tape.admit("Inner", first)
	}
	numbers(right.newSlopes(), x)
	return first.Add(right.node(0))
}

// Norm returns the Euclidean norm of x. Its gradient at 0 is 0.
func Norm(x []Value) Value {
	new(vector).gather(opNorm, x) // so that a misuse has this name
	return opNorm.of(Inner(x, x), 0)
}

// LogSumExp returns log Σ exp(x_i), without overflow.
func LogSumExp(x []Value) Value {
	v := new(vector).gather(opLogSumExp, x)
	if v.recording() {
		top, sum := x[0], Value{}
		for _, entry := range x[1:] {
			top = Max(top, entry)
		}
		for _, entry := range x {
			sum = sum.Add(Exp(entry.Sub(top)))
		}
		return top.Add(Log(sum))
	}
	top, sum, slopes := math.Inf(-1), 0.0, v.newSlopes()
	for _, entry := range x {
		top = max(top, entry.number)
	}
	for i, entry := range x {
		slopes[i] = math.Exp(entry.number - top)
		sum += slopes[i]
	}
	floats.Scale(1/sum, slopes)
	return v.node(top + math.Log(sum))
}

// vector is the operand of one or more vector nodes.
type vector struct {
	tape    *tape // nil if every entry is a constant
	entries []Value
	first   int32 // in tape.operands if listed, and otherwise among the variables
	op      operation
	listed  bool
}

// gather lists the nodes of x. A slice of the variables needs no list, and no
// look at its entries, which makes a product with data as fast as plain floats.
func (v *vector) gather(op operation, x []Value) *vector {
	v.op, v.entries = op, x
	for i := 0; i < len(x) && v.tape == nil; i++ {
		v.tape = x[i].tape
	}
	t := v.tape
	if t == nil {
		return v
	}
	if v.first = x[0].node; int(v.first) < len(t.variables) && &t.variables[v.first] == &x[0] && t.holds(x[0]) {
		return v
	}
	v.first, v.listed = int32(len(t.operands)), true
	for _, entry := range x {
		if entry.tape != t || !t.holds(entry) {
			t.admit(op.String(), entry)
			entry.node = t.nodeOf(entry)
		}
		t.operands = append(t.operands, entry.node)
	}
	return v
}

func (v *vector) recording() bool { return v.tape != nil && v.tape.recording }

// newSlopes returns the place for the slopes of the next node.
func (v *vector) newSlopes() []float64 {
	if v.tape == nil {
		return make([]float64, len(v.entries))
	}
	t, used := v.tape, len(v.tape.slopes)
	t.slopes = resize(t.slopes, used+len(v.entries))
	return t.slopes[used:]
}

func (v *vector) dot(a []float64) (sum float64) {
	if v.tape != nil && !v.listed {
		return floats.Dot(a, v.tape.x[v.first:][:len(a)])
	}
	for i, entry := range v.entries {
		sum += a[i] * entry.number
	}
	return sum
}

// node makes the node whose slopes are those of the last newSlopes.
func (v *vector) node(value float64) Value {
	t := v.tape
	if t == nil {
		return Const(value)
	}
	count := len(v.entries)
	n, result := t.push(v.op, value)
	n.a, n.b, n.count, n.listed = v.first, int32(len(t.slopes)-count), int32(count), v.listed
	return result
}

func numbers(dst []float64, x []Value) []float64 {
	for i, entry := range x {
		dst[i] = entry.number
	}
	return dst
}
