package classify

import (
	"errors"
	"fmt"
	"slices"

	"github.com/mlalm-go/mlalm"
)

// team is the ranks that hold the rows or, with no communicator, one process.
// After an exchange fails it makes no other, and keeps the error.
type team struct {
	group mlalm.Communicator
	err   error
}

func (t *team) rank() int {
	if t.group == nil {
		return 0
	}
	return t.group.Rank()
}

func (t *team) sum(values []float64) {
	if t.group == nil || t.err != nil || len(values) == 0 {
		return
	}
	if err := t.group.AllReduce(values); err != nil {
		t.err = fmt.Errorf("all-reduce: %w", err)
	}
}

// gather returns every rank's number.
func (t *team) gather(mine int) []float64 {
	if t.group == nil {
		return []float64{float64(mine)}
	}
	all := make([]float64, t.group.Size())
	all[t.rank()] = float64(mine)
	t.sum(all)
	return all
}

func (t *team) most(mine int) int { return int(slices.Max(t.gather(mine))) }

// agree returns an error on every rank if any has one: that of the first.
func (t *team) agree(mine error) error {
	if t.group == nil {
		return mine
	}
	var text []byte
	if mine != nil {
		text = fmt.Appendf(nil, "rank %d: %v", t.rank(), mine)
	}
	lengths := t.gather(len(text))
	first := slices.IndexFunc(lengths, func(length float64) bool { return length > 0 })
	if first < 0 || t.err != nil {
		return errors.Join(mine, t.err)
	}
	codes := make([]float64, int(lengths[first]))
	for i := 0; first == t.rank() && i < len(text); i++ {
		codes[i] = float64(text[i])
	}
	t.sum(codes)
	text = text[:0]
	for _, code := range codes {
		text = append(text, byte(code))
	}
	return errors.Join(errors.New(string(text)), t.err)
}
