package oracle

import (
	"fmt"

	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/mat"
)

// views wraps slices as vectors, for one argument of the callbacks. It keeps
// the last few, as a run uses the same slices again and again, and writing a
// header anew costs as much as a short gradient.
type views struct {
	slots  [6]view
	latest *view
	oldest int
}

type view struct {
	first  *float64
	length int
	header mat.VecDense
}

// of returns a vector over data, which must not be empty.
func (v *views) of(data []float64) *mat.VecDense {
	for i := range v.slots {
		if slot := &v.slots[i]; slot.first == &data[0] && slot.length == len(data) {
			v.latest = slot
			return &slot.header
		}
	}
	v.latest, v.oldest = &v.slots[v.oldest], (v.oldest+1)%len(v.slots)
	v.latest.first, v.latest.length = &data[0], len(data)
	v.latest.header.SetRawVector(blas64.Vector{N: len(data), Inc: 1, Data: data})
	return &v.latest.header
}

// orNil is of, or nil for no data.
func (v *views) orNil(data []float64) *mat.VecDense {
	if len(data) == 0 {
		return nil
	}
	return v.of(data)
}

// collect fetches the result of a callback that gave the latest vector other storage.
func (v *views) collect(data []float64) {
	if raw := v.latest.header.RawVector().Data; len(raw) != len(data) || &raw[0] != &data[0] {
		v.latest.copyOut(data)
	}
}

func (v *view) copyOut(data []float64) {
	if v.first = nil; v.header.Len() != len(data) {
		panic(fmt.Sprintf("a callback resized a vector of length %d to %d", len(data), v.header.Len()))
	}
	for i := range data {
		data[i] = v.header.AtVec(i)
	}
}
