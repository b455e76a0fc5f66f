package ad

import "slices"

// replay is a recorded function in a form that is quick to run again. Each run
// of linear operations has become one step, whose slopes never change.
//
// Steps follow the variables, in one numbering. Step k has an edge to each of
// its operands, from ends[k] to ends[k+1].
type replay struct {
	variables int
	steps     []step
	ends      []int32
	sources   []int32 // the operand of each edge
	outputs   []int32 // the step of the objective, then of each row

	values, adjoints []float64 // of each step
	slopes           []float64 // of each edge
	evaluated        bool      // the values belong to the variables
}

// step is constant + Σ slope·operand for opSum, and constant·a·b for opMul.
// For any other operation, constant is the parameter.
type step struct {
	constant float64
	op       operation
}

// newReplay compiles what the outputs need of a recorded tape, which it spoils.
func newReplay(t *tape, outputs []int32) *replay {
	n, nodes := len(t.variables), t.nodes
	for k := n; k < len(nodes); k++ {
		t.simplify(&nodes[k])
	}
	// A linear node gets no step if its only use is in another linear node.
	const unused, merged, kept = 0, 1, 2
	fate := make([]uint8, len(nodes))
	for _, output := range outputs {
		fate[output] = kept
	}
	for k := len(nodes) - 1; k >= n; k-- {
		if fate[k] == unused {
			continue
		}
		t.eachOperand(&nodes[k], func(operand int32, _ float64) {
			if int(operand) >= n && fate[operand] == unused && nodes[k].op.isLinear() && nodes[operand].op.isLinear() {
				fate[operand] = merged
			} else {
				fate[operand] = kept
			}
		})
	}

	r := &replay{variables: n, steps: make([]step, n), ends: make([]int32, n+1)}
	stepOf, edgeTo := make([]int32, len(nodes)), make([]int, len(nodes))
	for k := range n {
		stepOf[k] = int32(k)
	}
	addEdge := func(operand int32, slope float64) {
		r.sources, r.slopes = append(r.sources, stepOf[operand]), append(r.slopes, slope)
	}
	type term struct {
		node   int32
		factor float64
	}
	var pending []term
	flatten := func(root int32) (constant float64) {
		first := len(r.sources)
		for pending = append(pending, term{root, 1}); len(pending) > 0; {
			last := pending[len(pending)-1]
			pending = pending[:len(pending)-1]
			constant += last.factor * nodes[last.node].offset()
			t.eachOperand(&nodes[last.node], func(operand int32, slope float64) {
				switch slope *= last.factor; {
				case slope == 0: // such as a zero in the data, which stays out of the patterns
				case fate[operand] == merged:
					pending = append(pending, term{operand, slope})
				case edgeTo[operand] > first:
					r.slopes[edgeTo[operand]-1] += slope
				default:
					addEdge(operand, slope)
					edgeTo[operand] = len(r.sources)
				}
			})
		}
		return constant
	}
	for k := n; k < len(nodes); k++ {
		if fate[k] != kept {
			continue
		}
		s := step{nodes[k].db, nodes[k].op}
		if s.op.isLinear() {
			s = step{flatten(int32(k)), opSum}
		} else {
			t.eachOperand(&nodes[k], addEdge)
		}
		stepOf[k] = int32(len(r.steps))
		r.steps, r.ends = append(r.steps, s), append(r.ends, int32(len(r.sources)))
	}
	for _, output := range outputs {
		r.outputs = append(r.outputs, stepOf[output])
	}
	r.values, r.adjoints = make([]float64, len(r.steps)), make([]float64, len(r.steps))
	return r
}

// offset returns the constant term of a linear node.
func (n *node) offset() float64 {
	switch n.op {
	case opPlus:
		return n.db
	case opConst:
		return n.value
	}
	return 0
}

// simplify makes a product or quotient with a constant linear, and moves the
// factors of any other product's operands into its db.
func (t *tape) simplify(n *node) {
	switch {
	case (n.op == opMul || n.op == opDiv) && t.is(n.b, opConst):
		n.op, n.db = opTimes, n.da
	case n.op == opMul && t.is(n.a, opConst):
		n.op, n.a, n.da = opTimes, n.b, n.db
	case n.op == opMul:
		n.db = 1
		for _, operand := range []*int32{&n.a, &n.b} {
			if t.is(*operand, opTimes) {
				n.db, *operand = n.db*t.nodes[*operand].da, t.nodes[*operand].a
			}
		}
	}
}

// forward computes every value and slope, unless they are already those at x.
func (r *replay) forward(x []float64) {
	values, sources, slopes := r.values, r.sources, r.slopes[:len(r.sources)]
	if r.evaluated && slices.Equal(values[:r.variables], x) {
		return
	}
	copy(values, x)
	r.evaluated = true
	e := 0
	for k := r.variables; k < len(values); k++ {
		s, end := r.steps[k], int(r.ends[k+1])
		switch {
		case s.op == opSum:
			sum := s.constant
			for ; e < end; e++ {
				sum += slopes[e] * values[sources[e]]
			}
			values[k] = sum
		case s.op == opMul:
			a, b := values[sources[e]], s.constant*values[sources[e+1]]
			values[k], slopes[e], slopes[e+1] = a*b, b, s.constant*a
		case s.op == opSquare:
			a := values[sources[e]]
			values[k], slopes[e] = a*a, 2*a
		case s.op.isUnary():
			values[k], slopes[e], _ = s.op.at(values[sources[e]], s.constant)
		default:
			values[k], slopes[e], slopes[e+1] = s.op.at(values[sources[e]], values[sources[e+1]])
		}
		e = end
	}
}

// sweep sets the adjoints for weight·objective + Σ w[rows[i]]·row i. A nil w is zero.
func (r *replay) sweep(weight float64, w []float64, rows []int) {
	adjoints := r.adjoints
	clear(adjoints)
	adjoints[r.outputs[0]] = weight
	if w != nil {
		for i, output := range r.outputs[1:] {
			adjoints[output] += w[rows[i]]
		}
	}
	r.sweepFrom(len(adjoints) - 1)
}

// sweepFrom passes the adjoints of the steps up to last on to the variables.
func (r *replay) sweepFrom(last int) {
	adjoints, sources, slopes := r.adjoints, r.sources, r.slopes[:len(r.sources)]
	ends := r.ends[:len(adjoints)+1]
	for k := last; k >= r.variables; k-- {
		if adjoint := adjoints[k]; adjoint != 0 {
			for e := ends[k]; e < ends[k+1]; e++ {
				adjoints[sources[e]] += adjoint * slopes[e]
			}
		}
	}
}
