package oracle

import (
	"cmp"
	"errors"
	"fmt"
	"hash/fnv"
	"runtime"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/support/team"
)

// Communicator has the methods of the public interface of that name.
type Communicator = team.Group

// ranks keeps several processes in step. All run the same solver on the same
// reduced values. Each exchange opens with a header of fixed length, so a rank
// that has failed, wherever it was, can answer the others' next exchange.
type ranks struct {
	group   team.Team
	kernels string    // the processor and the instructions that this rank computes with
	shares  []float64 // this rank's part of the objective, then of each constraint
	weights []float64
	header  [headerLength]float64
	scalar  [1]float64
	idle    bool
	broken  bool // every rank knows of a failure, or the group itself has failed
}

func newRanks(group Communicator) *ranks {
	return &ranks{group: team.Team{Group: group}, kernels: runtime.GOARCH + " with " + kernel.InstructionSet()}
}

// Census serves a problem whose constraints mix means over different rows, so
// that no single weight for each constraint combines the ranks rightly.
type Census struct {
	Fingerprint uint64    // of what the counts stand for; the same on every rank
	Counts      []float64 // of this rank
	// Adopt receives the sums of Counts over all ranks, before any evaluation.
	Adopt func(totals []float64)
}

// The header's entries, each summed over the ranks.
const (
	failures = iota
	randomness
	tagSum // with tagSquares, shows whether all ranks are at the same exchange
	tagSquares
	votes
	headerLength = votes + len(Votes{})
)

// Votes are reasons to stop that only some ranks may see.
type Votes [3]bool

// weighting says how the ranks' results combine.
type weighting int

const (
	plainSum weighting = iota
	objectiveShare
	rowShares // equal stretches of the values, one per constraint
)

// Grouped reports whether other ranks take part.
func (o *Oracle) Grouped() bool { return o.ranks != nil }

// Join learns the shards' sizes. Every rank must give the same fingerprint of
// its problem, options and state.
func (o *Oracle) Join(fingerprint uint64) error {
	r := o.ranks
	if r == nil {
		return nil
	}
	kernels := fnv.New64a()
	kernels.Write([]byte(r.kernels))
	if _, err := o.meet(kernels.Sum64(), Votes{}); errors.Is(err, errOutOfStep) {
		return fmt.Errorf("the ranks' processors pick different kernels, which round differently: this one uses %s", r.kernels)
	} else if err != nil {
		return err
	}
	fingerprint += o.calls.JacobianPattern.fingerprint() + Mix(o.calls.HessianPattern.fingerprint())
	census := o.calls.Census
	if census != nil {
		fingerprint += census.Fingerprint
	}
	if _, err := o.meet(fingerprint, Votes{}); err != nil {
		return err
	}
	if census != nil {
		totals := slices.Clone(census.Counts)
		if err := r.sum(totals); err != nil {
			return err
		}
		census.Adopt(totals)
	}
	r.shares = slices.Clone(o.calls.ShardSizes)
	if r.shares == nil {
		r.shares = slices.Repeat([]float64{float64(max(o.calls.Terms, 1))}, 1+o.M)
	}
	var streams float64 // ranks with rows but no finite sum
	if o.calls.Terms == 0 && r.shares[0] > 0 {
		streams = 1
	}
	totals := append(slices.Clone(r.shares), float64(o.calls.Terms), streams)
	if err := r.sum(totals); err != nil {
		return err
	}
	for i, total := range totals[:1+o.M] {
		if total == 0 {
			r.broken = true
			return fmt.Errorf("no rank has a row behind entry %d of ShardSizes (0 is the objective)", i)
		}
		r.shares[i] /= total
	}
	if o.Terms = int(totals[1+o.M]); totals[2+o.M] > 0 {
		o.Terms = 0
	}
	r.weights, r.idle = make([]float64, o.M), slices.Max(r.shares) == 0
	return nil
}

// Poll returns the votes that any rank has cast.
func (o *Oracle) Poll(mine Votes) (Votes, error) {
	if o.ranks == nil {
		return mine, nil
	}
	return o.meet(0, mine)
}

// Announce makes this rank's failure that of every rank.
func (o *Oracle) Announce(cause error) {
	r := o.ranks
	if r == nil || r.broken {
		return
	}
	r.header = [headerLength]float64{failures: 1}
	if r.sum(r.header[:]) == nil {
		_ = r.shareCause(cause) // this rank reports its own cause
	}
}

func (o *Oracle) reduce(values []float64, by weighting) error {
	r := o.ranks
	switch by {
	case objectiveShare:
		weigh(values, r.shares[0])
	case rowShares:
		width := len(values) / o.M
		for i, share := range r.shares[1:] {
			weigh(values[i*width:(i+1)*width], share)
		}
	case plainSum:
	}
	if _, err := o.meet(uint64(len(values))<<2|uint64(by), Votes{}); err != nil {
		return err
	}
	return r.sum(values)
}

// weigh scales values by share. A mean over no rows may be NaN, and counts as 0.
func weigh(values []float64, share float64) {
	if share == 0 {
		clear(values)
		return
	}
	kernel.ScaleTo(values, share, values)
}

// idle reports whether this rank has no rows at all, so that any mean of its own is 0/0.
func (o *Oracle) idle() bool { return o.ranks != nil && o.ranks.idle }

// localWeight returns the objective's weight times this rank's share.
func (o *Oracle) localWeight(weight float64) float64 {
	if o.ranks == nil {
		return weight
	}
	return weight * o.ranks.shares[0]
}

// localWeights returns w times this rank's shares, so that products add up.
func (o *Oracle) localWeights(w []float64) []float64 {
	if o.ranks == nil {
		return w
	}
	for i, share := range o.ranks.shares[1:] {
		o.ranks.weights[i] = share * w[i]
	}
	return o.ranks.weights
}

var errOutOfStep = errors.New("the ranks are out of step: give each the same dimensions, patterns, groups, options and start")

// meet exchanges headers.
func (o *Oracle) meet(subject uint64, mine Votes) (all Votes, err error) {
	r := o.ranks
	tag := float64(Mix(subject) >> 48) // small enough for exact sums of squares
	r.header = [headerLength]float64{tagSum: tag, tagSquares: tag * tag, randomness: count(o.Random)}
	for i, vote := range mine {
		r.header[votes+i] = count(vote)
	}
	if err := r.sum(r.header[:]); err != nil {
		return all, err
	}
	size := float64(r.group.Size())
	switch {
	case r.header[failures] > 0:
		return all, r.shareCause(nil)
	case r.header[tagSum] != size*tag || r.header[tagSquares] != size*tag*tag:
		r.broken = true
		return all, errOutOfStep
	}
	o.Random = r.header[randomness] > 0
	for i := range all {
		all[i] = r.header[votes+i] > 0
	}
	return all, nil
}

// shareCause returns the message of the first rank that failed.
func (r *ranks) shareCause(cause error) error {
	r.broken = true
	first, failure := r.group.FirstFault(cause)
	return cmp.Or(failure, first)
}

func (r *ranks) sum(values []float64) error {
	err := r.group.Sum(values)
	r.broken = r.broken || err != nil
	return err
}

func count(set bool) float64 {
	if set {
		return 1
	}
	return 0
}
