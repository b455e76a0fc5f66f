package pattern

import (
	"math/bits"
	"slices"
)

// colour puts the columns into groups, no two of a group having an entry in the
// same row, by giving each in turn the first group that it fits (Curtis, Powell
// and Reid, 1974). It takes the transposed pattern, and leaves out empty columns.
func colour(transposed *Pattern) (groups [][]int32) {
	var waiting []int32
	for j := range transposed.Rows() {
		if len(transposed.Row(j)) > 0 {
			waiting = append(waiting, int32(j))
		}
	}
	// Each pass offers one word's worth of groups; taken has those that each row has met.
	const word = 64
	taken := make([]uint64, transposed.Columns)
	for first := 0; len(waiting) > 0; first += word {
		clear(taken)
		waiting = slices.DeleteFunc(waiting, func(j int32) bool {
			var barred uint64
			for _, i := range transposed.Row(int(j)) {
				barred |= taken[i]
			}
			free := bits.TrailingZeros64(^barred)
			if free == word {
				return false
			}
			for _, i := range transposed.Row(int(j)) {
				taken[i] |= 1 << free
			}
			if first+free == len(groups) {
				groups = append(groups, nil)
			}
			groups[first+free] = append(groups[first+free], j)
			return true
		})
	}
	return groups
}

// Probe sets dst to Σ_j steps_j·A_j over the given columns A_j of a matrix, for
// the steps that its caller has fixed.
type Probe func(dst []float64, columns []int32) error

// Colouring gets a matrix's entries from one probe for each group of columns.
type Colouring struct {
	groups   [][]int32
	readings [][]reading // of each group
	response []float64
}

// A reading adds share·response[row]/steps[column] to the entry at place.
type reading struct {
	place       int
	row, column int32
	share       float64
}

// ColourRows returns the colouring that gets a matrix from probes of its
// transpose: a Jacobian from products Jᵀw.
func ColourRows(p *Pattern) *Colouring {
	c := &Colouring{groups: colour(p), response: make([]float64, p.Columns)}
	for _, group := range c.groups {
		var readings []reading
		for _, i := range group {
			for k, j := range p.Row(int(i)) {
				readings = append(readings, reading{p.Starts[i] + k, j, i, 1})
			}
		}
		c.readings = append(c.readings, readings)
	}
	return c
}

// ColourSymmetric returns a colouring for the symmetric matrix with this lower
// triangle. A long row would need a probe for each entry, so it is read from its
// column instead. An entry that is read from both sides is their mean.
func ColourSymmetric(lower *Pattern) *Colouring {
	full := lower.Mirrored()
	n, longest := full.Rows(), longestRead(full)
	long := func(i int32) bool { return len(full.Row(int(i))) > longest }
	conflicts := New(n)
	var alone [][]int32
	for j := range int32(n) {
		if long(j) {
			alone = append(alone, []int32{j})
		} else {
			for _, i := range full.Row(int(j)) {
				if !long(i) {
					conflicts.Indices = append(conflicts.Indices, i)
				}
			}
		}
		conflicts.AddRow()
	}
	c := &Colouring{groups: append(colour(conflicts), alone...), response: make([]float64, n)}
	for _, group := range c.groups {
		var readings []reading
		for _, j := range group {
			for _, i := range full.Row(int(j)) {
				place, _ := lower.Find(int(max(i, j)), int(min(i, j)))
				switch {
				case i != j && long(i) == long(j):
					readings = append(readings, reading{place, i, j, 0.5})
				case i == j || long(j):
					readings = append(readings, reading{place, i, j, 1})
				}
			}
		}
		c.readings = append(c.readings, readings)
	}
	return c
}

// longestRead returns the length that minimises itself plus the number of longer
// rows, which is a lower bound on the number of probes.
func longestRead(p *Pattern) (best int) {
	lengths := make([]int, p.Rows())
	for i := range lengths {
		lengths[i] = len(p.Row(i))
	}
	slices.Sort(lengths)
	least := len(lengths)
	for k, length := range lengths {
		if probes := length + len(lengths) - 1 - k; probes <= least {
			best, least = length, probes
		}
	}
	return best
}

// Recover sets the matrix's values. A column whose step is zero is taken as zero.
func (c *Colouring) Recover(values, steps []float64, probe Probe) error {
	clear(values)
	for g, group := range c.groups {
		if err := probe(c.response, group); err != nil {
			return err
		}
		for _, r := range c.readings[g] {
			if step := steps[r.column]; step != 0 {
				values[r.place] += r.share * c.response[r.row] / step
			}
		}
	}
	return nil
}
