package formula

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"strconv"
	"strings"
)

var (
	operators = map[token.Token]operation{token.ADD: add, token.SUB: sub, token.MUL: mul, token.QUO: div}
	functions = map[string]operation{"exp": exp, "log": log, "sin": sin, "cos": cos, "sqrt": sqrt}
)

func (g *graph) parse(formula string) (int, error) {
	expression, err := parser.ParseExpr(formula)
	if err != nil {
		return 0, err
	}
	return g.build(expression)
}

func (g *graph) build(expression ast.Expr) (int, error) {
	switch e := expression.(type) {
	case *ast.ParenExpr:
		return g.build(e.X)
	case *ast.BasicLit:
		if value, err := strconv.ParseFloat(e.Value, 64); err == nil {
			return g.number(value), nil
		}
	case *ast.Ident:
		digits, ok := strings.CutPrefix(e.Name, "x")
		i, err := strconv.Atoi(digits)
		if !ok || err != nil || i < 1 || i > g.variables {
			return 0, fmt.Errorf("%s is not one of x1 to x%d", e.Name, g.variables)
		}
		return i - 1, nil
	case *ast.UnaryExpr:
		if e.Op == token.ADD || e.Op == token.SUB {
			return g.combine(operators[e.Op], &ast.BasicLit{Value: "0"}, e.X)
		}
	case *ast.BinaryExpr:
		if o, ok := operators[e.Op]; ok {
			return g.combine(o, e.X, e.Y)
		}
	case *ast.CallExpr:
		name := types.ExprString(e.Fun)
		if o, ok := functions[name]; ok && len(e.Args) == 1 {
			a, err := g.build(e.Args[0])
			if err != nil {
				return 0, err
			}
			return g.unary(o, a), nil
		}
		if name == "pow" && len(e.Args) == 2 {
			return g.combine(pow, e.Args[0], e.Args[1])
		}
	}
	return 0, fmt.Errorf("%s is not supported", types.ExprString(expression))
}

func (g *graph) combine(o operation, left, right ast.Expr) (int, error) {
	a, err := g.build(left)
	if err != nil {
		return 0, err
	}
	b, err := g.build(right)
	if err != nil {
		return 0, err
	}
	return g.binary(o, a, b), nil
}
