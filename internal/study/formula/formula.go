// Package formula compiles formulas, with their exact derivatives, to flat tapes.
//
// A formula is a Go expression in x1 to xn with + - * / and the functions pow,
// exp, log, sin, cos and sqrt. Every number is a float64, so 1/2 is 0.5.
package formula

import "fmt"

// Function maps n variables to one value for each of its formulas. It is not
// safe for concurrent use.
type Function struct{ values, jacobian tape }

// Compile returns the function that the formulas define.
func Compile(variables int, formulas ...string) (*Function, error) {
	g := newGraph(variables)
	var values, derivatives []int
	for _, formula := range formulas {
		root, err := g.parse(formula)
		if err != nil {
			return nil, fmt.Errorf("formula %q: %w", formula, err)
		}
		values = append(values, root)
		derivatives = append(derivatives, g.gradient(root)...)
	}
	return &Function{g.tape(values), g.tape(derivatives)}, nil
}

// Values sets dst to the value of each formula at x.
func (f *Function) Values(dst, x []float64) { f.values.run(dst, x) }

// Jacobian sets dst to the gradients of the formulas at x, one after another.
func (f *Function) Jacobian(dst, x []float64) { f.jacobian.run(dst, x) }

// tape evaluates some nodes of a graph. It has a register for every node.
type tape struct {
	variables    int
	instructions []instruction
	registers    []float64
	outputs      []int
}

type instruction struct {
	operation    operation
	result, a, b int32
}

// tape keeps only the nodes that the outputs need.
func (g *graph) tape(outputs []int) tape {
	needed := make([]bool, len(g.nodes))
	for _, id := range outputs {
		needed[id] = true
	}
	for id := len(g.nodes) - 1; id >= 0; id-- {
		if n := g.nodes[id]; needed[id] && n.operation > variable {
			needed[n.a], needed[n.b] = true, true
		}
	}
	t := tape{variables: g.variables, registers: make([]float64, len(g.nodes)), outputs: outputs}
	for id, n := range g.nodes {
		t.registers[id] = n.value
		if needed[id] && n.operation > variable {
			t.instructions = append(t.instructions, instruction{n.operation, int32(id), int32(n.a), int32(n.b)})
		}
	}
	return t
}

func (t *tape) run(dst, x []float64) {
	r := t.registers
	copy(r[:t.variables], x)
	for _, in := range t.instructions {
		a, b := r[in.a], r[in.b]
		switch in.operation { // the common operations skip the call
		case mul:
			r[in.result] = a * b
		case add:
			r[in.result] = a + b
		case sub:
			r[in.result] = a - b
		default:
			r[in.result] = in.operation.apply(a, b)
		}
	}
	for i, id := range t.outputs {
		dst[i] = r[id]
	}
}
