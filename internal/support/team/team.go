// Package team has the exchanges that ranks build from a sum.
package team

import (
	"errors"
	"fmt"
	"slices"
)

// Group is the method set of mlalm.Communicator.
type Group interface {
	Rank() int
	Size() int
	AllReduce(values []float64) error
}

// Team is the ranks of a job, or with a nil Group a single process. Every rank
// must call its exchanges in the same order.
type Team struct{ Group Group }

// Rank returns this process's number, from 0.
func (t Team) Rank() int {
	if t.Group == nil {
		return 0
	}
	return t.Group.Rank()
}

// Size returns the number of ranks.
func (t Team) Size() int {
	if t.Group == nil {
		return 1
	}
	return t.Group.Size()
}

// Leads reports whether this is rank 0.
func (t Team) Leads() bool { return t.Rank() == 0 }

// Sum replaces each value by its sum over the ranks.
func (t Team) Sum(values []float64) error {
	if t.Group == nil {
		return nil
	}
	if err := t.Group.AllReduce(values); err != nil {
		return fmt.Errorf("all-reduce: %w", err)
	}
	return nil
}

// Share gives every rank the data of the first that has any, or nil if none has.
func (t Team) Share(data []byte) ([]byte, error) {
	const perValue = 6 // the bytes that a float64 holds exactly
	if t.Group == nil {
		return data, nil
	}
	lengths := make([]float64, t.Size())
	lengths[t.Rank()] = float64(len(data))
	err := t.Sum(lengths)
	from := slices.IndexFunc(lengths, func(length float64) bool { return length > 0 })
	if from < 0 || err != nil {
		return nil, err
	}
	shared := make([]byte, int(lengths[from]))
	values := make([]float64, (len(shared)+perValue-1)/perValue)
	if from == t.Rank() {
		for i, b := range data {
			values[i/perValue] += float64(uint64(b) << (i % perValue * 8))
		}
	}
	if err := t.Sum(values); err != nil {
		return nil, err
	}
	for i := range shared {
		shared[i] = byte(uint64(values[i/perValue]) >> (i % perValue * 8))
	}
	return shared, nil
}

// FirstFault returns, on every rank, the error of the first that passes one, or
// nil if none does. Apart from that it returns any failure of the exchange.
func (t Team) FirstFault(mine error) (first, failure error) {
	if t.Group == nil {
		return mine, nil
	}
	var text []byte
	if mine != nil {
		text = fmt.Appendf(nil, "rank %d: %v", t.Rank(), mine)
	}
	if text, failure = t.Share(text); text == nil {
		return mine, failure
	}
	return errors.New(string(text)), nil
}

// Agree returns an error on every rank if any rank passes one.
func (t Team) Agree(mine error) error {
	first, failure := t.FirstFault(mine)
	if failure != nil {
		return errors.Join(first, failure)
	}
	return first
}

// Same fails on every rank, with the complaint, unless all pass the same text.
func (t Team) Same(text, complaint string) error {
	first, err := t.Share([]byte(text))
	if err == nil && string(first) != text {
		err = errors.New(complaint)
	}
	return t.Agree(err)
}
