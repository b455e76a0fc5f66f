package ad

import (
	"cmp"
	"slices"
)

// hessian is the lower triangle of the Lagrangian's second derivatives, by edge
// pushing (Gower and Mello, 2012). Going back through the steps, it keeps the
// second derivatives W with respect to those that remain. Step k, with the
// slopes s, hands its row to its operands and adds its own curvature:
//
//	W_aj += W_kj s_a,   W_ab += W_kk s_a s_b + adjoint_k ∂²k/∂a∂b.
//
// For a sum of small terms, each row is short and the work is linear in the tape.
type hessian struct {
	*circuit
	curved []load // the first cell of each curved step's adjoint·curvature
}

// newHessian returns nil if the Hessian is too dense.
func newHessian(r *replay) *hessian {
	h, b := new(hessian), newBuilder(r)
	lists := make([]int32, len(r.steps)) // the terms of each row of W, up to its diagonal
	add := func(i, j int32, x, y cell) { b.add(&lists[max(i, j)], term{a: x, b: y, column: min(i, j)}) }
	// addBoth adds to W_ij and to W_ji, which may be the same entry.
	addBoth := func(i, j int32, x, y cell) {
		if add(i, j, x, y); i == j {
			add(i, j, x, y)
		}
	}
	var terms []term
	for k := int32(len(r.steps)) - 1; k >= 0; k-- {
		first, operands := r.ends[k], r.sources[r.ends[k]:r.ends[k+1]]
		terms = b.take(terms[:0], &lists[k])
		slices.SortFunc(terms, func(s, t term) int { return cmp.Compare(s.column, t.column) })
		for rest := terms; len(rest) > 0; {
			j, count := rest[0].column, 1
			for count < len(rest) && rest[count].column == j {
				count++
			}
			entry := b.sum(rest[:count]...)
			rest = rest[count:]
			if int(k) < r.variables {
				b.addEntry(int(k), int(j), entry)
			}
			if j == k && float64(len(operands))*float64(len(operands))/2 > float64(b.budget) {
				return nil
			}
			for e, a := range operands {
				slope := b.slope(k, first+int32(e))
				if j != k {
					addBoth(a, j, entry, slope)
					continue
				}
				scaled := b.times(entry, slope)
				add(a, a, scaled, slope)
				for f, other := range operands[:e] {
					addBoth(a, other, scaled, b.slope(k, first+int32(f)))
				}
			}
			if b.budget < 0 {
				return nil
			}
		}

		op := r.steps[k].op
		if int(k) < r.variables || op == opSum || op == opAbs || op == opMax || op == opMin {
			continue
		}
		own := b.newCell(0, false)
		h.curved = append(h.curved, load{own, k})
		if op.isUnary() {
			add(operands[0], operands[0], own, one)
		} else {
			addBoth(operands[0], operands[1], own, one)
		}
		if op == opDiv {
			add(operands[1], operands[1], b.newCell(0, false), one)
		}
	}
	h.circuit = b.finish()
	slices.Reverse(h.rows)
	slices.Reverse(h.columns)
	slices.Reverse(h.entries)
	return h
}

// run sets dst to the entries, after the replay's forward pass and sweep.
func (h *hessian) run(dst []float64, r *replay) {
	h.reset()
	for _, c := range h.curved {
		s, e, adjoint := r.steps[c.from], r.ends[c.from], r.adjoints[c.from]
		switch {
		case adjoint == 0:
		case s.op == opMul:
			h.cells[c.to] = adjoint * s.constant
		case s.op == opSquare:
			h.cells[c.to] = 2 * adjoint
		case s.op == opDiv: // ∂²/∂a∂b = -1/b², and ∂²/∂b² = 2a/b³
			inverse := r.slopes[e]
			h.cells[c.to], h.cells[c.to+1] = -adjoint*inverse*inverse, -2*adjoint*inverse*r.slopes[e+1]
		default:
			h.cells[c.to] = adjoint * s.op.curvature(r.values[r.sources[e]], s.constant, r.values[c.from], r.slopes[e])
		}
	}
	h.circuit.run(dst, r.slopes)
}
