package ad

import "math"

// Value is a number that knows how it depends on x. The zero Value is the
// constant 0, so a sum can start from a plain declaration.
//
// A Value that depends on x lasts for one call of your function. To use it in
// another is an error.
type Value struct {
	tape   *tape // nil for a constant
	number float64
	node   int32
	epoch  uint32 // tells this call's values from those of others
}

// Const returns a Value that does not depend on x.
func Const(c float64) Value { return Value{number: c} }

// Float returns the number, for a branch or for printing. No derivative passes
// through it, and a function that reads a Value of x this way is not replayed.
func (a Value) Float() float64 {
	if a.tape != nil && a.tape.recording {
		a.tape.read = true
	}
	return a.number
}

// Add returns a + b.
func (a Value) Add(b Value) Value { return binary(opAdd, a, b, a.number+b.number, 1, 1) }

// Sub returns a - b.
func (a Value) Sub(b Value) Value { return binary(opSub, a, b, a.number-b.number, 1, -1) }

// Mul returns a·b.
func (a Value) Mul(b Value) Value { return binary(opMul, a, b, a.number*b.number, b.number, a.number) }

// Div returns a/b.
func (a Value) Div(b Value) Value { return opDiv.ofTwo(a, b) }

// Plus returns a + c.
func (a Value) Plus(c float64) Value { return unary(opPlus, a, a.number+c, 1, c) }

// Times returns c·a.
func (a Value) Times(c float64) Value { return unary(opTimes, a, a.number*c, c, c) }

// Neg returns -a.
func (a Value) Neg() Value { return a.Times(-1) }

// Square returns a².
func Square(a Value) Value { return unary(opSquare, a, a.number*a.number, 2*a.number, 0) }

// Pow returns aᵖ. For an exponent that depends on x, use Exp(p.Mul(Log(a))).
func Pow(a Value, p float64) Value {
	switch p {
	case 0:
		return Const(1)
	case 1:
		return a
	case 2:
		return Square(a)
	}
	return opPow.of(a, p)
}

// Sqrt returns √a.
func Sqrt(a Value) Value { return opSqrt.of(a, 0) }

// Exp returns eᵃ.
func Exp(a Value) Value { return opExp.of(a, 0) }

// Log returns the natural logarithm of a.
func Log(a Value) Value { return opLog.of(a, 0) }

// Sin returns the sine of a.
func Sin(a Value) Value { return opSin.of(a, 0) }

// Cos returns the cosine of a.
func Cos(a Value) Value { return opCos.of(a, 0) }

// Tanh returns the hyperbolic tangent of a.
func Tanh(a Value) Value { return opTanh.of(a, 0) }

// Sigmoid returns 1/(1 + e⁻ᵃ).
func Sigmoid(a Value) Value { return opSigmoid.of(a, 0) }

// Softplus returns log(1 + eᵃ), without overflow.
func Softplus(a Value) Value { return opSoftplus.of(a, 0) }

// Abs returns |a|. Its slope at 0 is 0.
func Abs(a Value) Value { return opAbs.of(a, 0) }

// Max returns the larger of a and b. At a tie it follows a.
func Max(a, b Value) Value { return opMax.ofTwo(a, b) }

// Min returns the smaller of a and b. At a tie it follows a.
func Min(a, b Value) Value { return opMin.ofTwo(a, b) }

// of applies an operation of one operand, with its parameter.
func (o operation) of(a Value, parameter float64) Value {
	value, slope, _ := o.at(a.number, parameter)
	result := unary(o, a, value, slope, parameter)
	if a.tape != nil && !finite(slope) {
		a.tape.steep = true
	}
	return result
}

func (o operation) ofTwo(a, b Value) Value {
	value, da, db := o.at(a.number, b.number)
	return binary(o, a, b, value, da, db)
}

func finite(v float64) bool { return math.Abs(v) <= math.MaxFloat64 }
