// Package formula turns the text of a formula into a function for package ad.
//
// A formula is a Go expression in x1 to xn with + - * / and the functions pow,
// exp, log, sin, cos and sqrt. Every number is a float64, so 1/2 is 0.5.
package formula

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"strconv"
	"strings"

	"github.com/mlalm-go/mlalm/ad"
)

// Formula is a parsed formula.
type Formula func(x []ad.Value) ad.Value

var (
	operators = map[token.Token]func(a, b ad.Value) ad.Value{
		token.ADD: ad.Value.Add, token.SUB: ad.Value.Sub, token.MUL: ad.Value.Mul, token.QUO: ad.Value.Div,
	}
	functions = map[string]func(ad.Value) ad.Value{"exp": ad.Exp, "log": ad.Log, "sin": ad.Sin, "cos": ad.Cos, "sqrt": ad.Sqrt}
)

// Parse reads a formula in so many variables.
func Parse(variables int, text string) (f Formula, err error) {
	expression, err := parser.ParseExpr(text)
	if err == nil {
		f, err = (&builder{variables: variables}).build(expression)
	}
	if err != nil {
		return nil, fmt.Errorf("formula %.80q: %w", text, err)
	}
	return f, nil
}

type builder struct {
	variables int
	mentions  int // of a variable, so far
}

func (b *builder) build(expression ast.Expr) (Formula, error) {
	switch e := expression.(type) {
	case *ast.ParenExpr:
		return b.build(e.X)
	case *ast.BasicLit:
		if value, err := strconv.ParseFloat(e.Value, 64); err == nil {
			return func([]ad.Value) ad.Value { return ad.Const(value) }, nil
		}
	case *ast.Ident:
		digits, ok := strings.CutPrefix(e.Name, "x")
		i, err := strconv.Atoi(digits)
		if !ok || err != nil || i < 1 || i > b.variables {
			return nil, fmt.Errorf("%s is not one of x1 to x%d", e.Name, b.variables)
		}
		b.mentions++
		return func(x []ad.Value) ad.Value { return x[i-1] }, nil
	case *ast.UnaryExpr:
		if e.Op == token.ADD || e.Op == token.SUB {
			return b.combine(operators[e.Op], &ast.BasicLit{Value: "0"}, e.X)
		}
	case *ast.BinaryExpr:
		if operator, ok := operators[e.Op]; ok {
			return b.combine(operator, e.X, e.Y)
		}
	case *ast.CallExpr:
		name := types.ExprString(e.Fun)
		if function, ok := functions[name]; ok && len(e.Args) == 1 {
			argument, err := b.build(e.Args[0])
			return func(x []ad.Value) ad.Value { return function(argument(x)) }, err
		}
		if name == "pow" && len(e.Args) == 2 {
			return b.power(e.Args[0], e.Args[1])
		}
	}
	return nil, fmt.Errorf("%s is not supported", types.ExprString(expression))
}

func (b *builder) combine(operator func(a, b ad.Value) ad.Value, left, right ast.Expr) (Formula, error) {
	first, err := b.build(left)
	if err != nil {
		return nil, err
	}
	second, err := b.build(right)
	return func(x []ad.Value) ad.Value { return operator(first(x), second(x)) }, err
}

// power keeps a constant exponent apart, as it allows a negative base.
func (b *builder) power(left, right ast.Expr) (Formula, error) {
	base, err := b.build(left)
	if err != nil {
		return nil, err
	}
	before := b.mentions
	exponent, err := b.build(right)
	if b.mentions == before {
		return func(x []ad.Value) ad.Value { return ad.Pow(base(x), exponent(x).Float()) }, err
	}
	return func(x []ad.Value) ad.Value { return ad.Exp(exponent(x).Mul(ad.Log(base(x)))) }, err
}
