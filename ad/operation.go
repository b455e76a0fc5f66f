package ad

import "math"

// operation is the kind of a node. The order groups them by their operands.
type operation uint8

const (
	// One operand.
	opPlus operation = iota
	opTimes
	opSquare
	opPow
	opSqrt
	opNorm // √a, with the slope 0 at 0
	opExp
	opLog
	opSin
	opCos
	opTanh
	opSigmoid
	opSoftplus
	opAbs

	// Two operands.
	opAdd
	opSub
	opMul
	opDiv
	opMax
	opMin

	// Any number of operands.
	opSum
	opDot
	opMulVec
	opConst
	opInner // a recording spells out these two
	opLogSumExp
)

var operationNames = [...]string{
	opPlus: "Plus", opTimes: "Times", opSquare: "Square", opPow: "Pow", opSqrt: "Sqrt", opNorm: "Norm",
	opExp: "Exp", opLog: "Log", opSin: "Sin", opCos: "Cos", opTanh: "Tanh", opSigmoid: "Sigmoid",
	opSoftplus: "Softplus", opAbs: "Abs", opAdd: "Add", opSub: "Sub", opMul: "Mul", opDiv: "Div",
	opMax: "Max", opMin: "Min", opSum: "Sum", opDot: "Dot", opMulVec: "MulVec", opInner: "Inner",
	opLogSumExp: "LogSumExp", opConst: "Const",
}

func (o operation) String() string { return operationNames[o] }

func (o operation) isUnary() bool  { return o < opAdd }
func (o operation) isVector() bool { return o >= opSum }

func (o operation) isLinear() bool {
	return o == opPlus || o == opTimes || o == opAdd || o == opSub || (o.isVector() && o < opInner)
}

// at returns the value and slopes of an operation that is more than a sum or
// a product. For one of a single operand, b is its parameter.
func (o operation) at(a, b float64) (value, da, db float64) {
	switch o {
	case opPow:
		return power(a, b), b * power(a, b-1), 0
	case opSqrt, opNorm:
		root := math.Sqrt(a)
		if o == opNorm && a == 0 {
			return 0, 0, 0
		}
		return root, 0.5 / root, 0
	case opExp:
		e := math.Exp(a)
		return e, e, 0
	case opLog:
		return math.Log(a), 1 / a, 0
	case opSin:
		sin, cos := math.Sincos(a)
		return sin, cos, 0
	case opCos:
		sin, cos := math.Sincos(a)
		return cos, -sin, 0
	case opTanh:
		t := math.Tanh(a)
		return t, 1 - t*t, 0
	case opSigmoid:
		s, e := sigmoid(a)
		return s, e / ((1 + e) * (1 + e)), 0
	case opSoftplus:
		s, e := sigmoid(a)
		return max(a, 0) + math.Log1p(e), s, 0
	case opAbs:
		return math.Abs(a), indicator(a > 0) - indicator(a < 0), 0
	case opDiv:
		return a / b, 1 / b, -a / b / b
	case opMax:
		return max(a, b), indicator(a >= b), indicator(a < b)
	default:
		return min(a, b), indicator(a <= b), indicator(a > b)
	}
}

// curvature returns the second derivative of an operation of one operand,
// given what [operation.at] took and gave.
func (o operation) curvature(a, parameter, value, slope float64) float64 {
	switch o {
	case opPow:
		return parameter * (parameter - 1) * power(a, parameter-2)
	case opSqrt, opNorm:
		return -2 * slope * slope * slope
	case opExp:
		return value
	case opLog:
		return -slope * slope
	case opSin, opCos:
		return -value
	case opTanh:
		return -2 * value * slope
	case opSigmoid:
		return slope * (1 - 2*value)
	case opSoftplus:
		return slope * (1 - slope)
	}
	return 0
}

// sigmoid also returns exp(-|a|), which cannot overflow.
func sigmoid(a float64) (s, e float64) {
	e = math.Exp(-math.Abs(a))
	return max(e, indicator(a >= 0)) / (1 + e), e
}

// power is math.Pow, which is slow for the small whole exponents that are most common.
func power(a, p float64) float64 {
	const mostFactors = 8
	if !(0 <= p && p <= mostFactors && p == float64(int(p))) {
		return math.Pow(a, p)
	}
	product := 1.0
	for range int(p) {
		product *= a
	}
	return product
}

// indicator compiles to no branch, which random data would mispredict half the time.
func indicator(holds bool) float64 {
	bit := 0
	if holds {
		bit = 1
	}
	return float64(bit)
}
