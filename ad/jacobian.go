package ad

import "slices"

// newJacobian unrolls one reverse sweep for each row, over the steps that this
// row needs. rows gives the rows' places. It returns nil if that is too much work.
func newJacobian(r *replay, rows []int) *circuit {
	b := newBuilder(r)
	lists := make([]int32, len(r.steps)) // the terms of each step's adjoint
	seenBy := make([]int, len(r.steps))
	var reached []int32
	var terms []term
	for i, output := range r.outputs[1:] {
		reached = append(reached[:0], output)
		for next := 0; next < len(reached); next++ {
			k := reached[next]
			for _, source := range r.sources[r.ends[k]:r.ends[k+1]] {
				if seenBy[source] != i+1 {
					seenBy[source], reached = i+1, append(reached, source)
				}
			}
		}
		slices.Sort(reached)
		variables, _ := slices.BinarySearch(reached, int32(r.variables))

		adjoint := func(k int32) cell {
			terms = b.take(terms[:0], &lists[k])
			return b.sum(terms...)
		}
		b.add(&lists[output], term{a: one, b: one})
		for _, k := range slices.Backward(reached[variables:]) {
			for a, e := adjoint(k), r.ends[k]; e < r.ends[k+1]; e++ {
				b.add(&lists[r.sources[e]], term{a: a, b: b.slope(k, e)})
			}
		}
		for _, k := range reached[:variables] {
			b.addEntry(rows[i], int(k), adjoint(k))
		}
		if b.budget < 0 {
			return nil
		}
	}
	return b.finish()
}
