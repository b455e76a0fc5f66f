package mlalm

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"os"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
	"github.com/mlalm-go/mlalm/internal/support/atomicfile"
)

// Checkpoint is the whole state of a [Run] between two steps. A run resumed
// from it, with the same problem and options on the same kind of processor,
// gives the same bits as one that was never stopped.
//
// Its stored form is versioned and checksummed, and every later release reads it.
type Checkpoint struct {
	fields archive.Fields
}

// Checkpoint saves the run's state. It works after the run has ended too,
// unless it ended as Failed or Diverged, in the middle of an iteration.
func (r *Run) Checkpoint() (*Checkpoint, error) {
	if r.status == Failed || r.status == Diverged {
		return nil, fmt.Errorf("mlalm: a run that is %v has no state to resume: start anew from its Result", r.status)
	}
	return &Checkpoint{archive.Save(r.archive)}, nil
}

// Resume returns a run that goes on from c. The limits, Tolerance, Workers,
// Observer and Communicator may differ from those of the run that was saved;
// iterations and samples count on from there, and MaxDuration starts anew.
func (s *Solver) Resume(c *Checkpoint) (*Run, error) {
	o := oracle.New(s.calls, s.opts.Seed, s.opts.Communicator)
	r, err := s.restore(o, c)
	if err != nil {
		o.Announce(err)
		return nil, fmt.Errorf("mlalm: cannot resume: %w", err)
	}
	r.join()
	return r, nil
}

func (s *Solver) restore(o *oracle.Oracle, c *Checkpoint) (*Run, error) {
	identity := identify(o, &s.opts)
	if c == nil || len(c.fields) == 0 {
		return nil, errors.New("the checkpoint is empty")
	}
	for i, saved := range c.fields["core/identity"] {
		if own := identity[min(i, len(identity)-1)]; saved != own.value {
			return nil, fmt.Errorf("the checkpoint has %s %d, but this solver has %d", own.name, saved, own.value)
		}
	}
	r := s.newRun(o)
	if err := archive.Restore(c.fields, r.archive); err != nil {
		return nil, err
	}
	if size := r.method.Standing().BatchSize; r.iterations > 0 && size > 0 && s.opts.BatchSize > 0 && size != s.opts.BatchSize {
		return nil, fmt.Errorf("the checkpoint has batches of %d, but Options.BatchSize is %d", size, s.opts.BatchSize)
	}
	return r, nil
}

// trait is something that a checkpoint and its solver must agree on.
type trait struct {
	name  string
	value uint64
}

func identify(o *oracle.Oracle, opts *Options) []trait {
	bit := map[bool]uint64{true: 1}
	return []trait{
		{"a variable count of", uint64(o.N)},
		{"an equality count of", uint64(o.Equalities)},
		{"an inequality count of", uint64(o.M - o.Equalities)},
		{"Options.Seed", opts.Seed},
		{"Options.Output", uint64(opts.Output)},
		{"Options.Schedule (1 if set)", bit[opts.Schedule != nil]},
		{"Options.SampleConstraints (1 if set)", bit[opts.SampleConstraints]},
	}
}

// archive lists the state to store: the core, which every release reads, and then each part's section.
func (r *Run) archive(a *archive.Archive) {
	o := r.oracle
	var x, multipliers []float64
	if a.Restoring() {
		x = kernel.Aligned(o.N)
	} else {
		x, multipliers, _ = r.method.Point()
	}
	if !a.Require(a.Section("core", 1, func() {
		for _, own := range identify(o, r.opts) {
			a.Word("identity", &own.value)
		}
		archive.Count(a, "run.iterations", &r.iterations)
		archive.Count(a, "run.checks", &r.checks)
		archive.Count(a, "run.nextCheck", &r.nextCheck)
		o.Archive(a)
		archive.Count(a, "constraintSamples", &o.ConstraintSamples)
		a.Floats("x", x)
		a.Optional("multipliers", &multipliers, o.M)
		a.Require(oracle.CheckFinite("x", x) == nil, "x")
	}), "core") {
		return
	}
	if a.Restoring() {
		if multipliers == nil { // format 1 had none before the first step
			multipliers = r.opts.firstMultipliers(o.M)
		}
		r.place(x, multipliers)
	}
	a.Section("differences", 1, func() { o.ArchiveProbes(a) })
	if r.keeper != nil {
		a.Section("output", 1, func() { r.keeper.Archive(a) })
	}
	r.begun = r.method.Archive(a)
}

// Iterations returns the number of iterations that the saved run had made.
func (c *Checkpoint) Iterations() int {
	if words := c.fields["core/run.iterations"]; len(words) > 0 {
		return int(min(words[0], math.MaxInt))
	}
	return 0
}

// MarshalBinary implements [encoding.BinaryMarshaler].
func (c *Checkpoint) MarshalBinary() ([]byte, error) {
	if c == nil || len(c.fields) == 0 {
		return nil, errors.New("mlalm: the checkpoint is empty")
	}
	return archive.Encode(c.fields), nil
}

// UnmarshalBinary implements [encoding.BinaryUnmarshaler]. It refuses data that
// is truncated, corrupt or of a newer format, and then leaves c as it was.
func (c *Checkpoint) UnmarshalBinary(data []byte) error {
	fields, err := archive.Decode(data)
	if err != nil {
		return fmt.Errorf("mlalm: checkpoint: %w", err)
	}
	c.fields = fields
	return nil
}

// WriteFile stores the checkpoint atomically: a crash leaves the old file or the new.
func (c *Checkpoint) WriteFile(path string) error {
	data, err := c.MarshalBinary()
	if err != nil {
		return err
	}
	if err := atomicfile.Write(path, data); err != nil {
		return fmt.Errorf("mlalm: checkpoint: %w", err)
	}
	return nil
}

// ReadCheckpoint loads what [Checkpoint.WriteFile] stored. For a missing file,
// the error matches [os.ErrNotExist].
func ReadCheckpoint(path string) (*Checkpoint, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("mlalm: checkpoint: %w", err)
	}
	defer func() { _ = file.Close() }() // it was only read
	// The header comes first, so that some other, huge file is not read whole.
	var data bytes.Buffer
	_, err = data.ReadFrom(io.LimitReader(file, int64(archive.HeaderSize)))
	if length, bad := archive.Length(data.Bytes()); err == nil && bad == nil {
		_, err = data.ReadFrom(io.LimitReader(file, int64(min(length, math.MaxInt64))))
	}
	var fields archive.Fields
	if err == nil {
		fields, err = archive.Decode(data.Bytes())
	}
	if err != nil {
		return nil, fmt.Errorf("mlalm: checkpoint %s: %w", path, err)
	}
	return &Checkpoint{fields}, nil
}
