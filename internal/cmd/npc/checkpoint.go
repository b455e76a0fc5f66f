package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/models/dataset"
)

// A checkpoint file is a line with this prefix, the version and the CRC-32 of
// the rest; a line of JSON; and then the solver's own checkpoint.
const (
	checkpointPrefix  = "npc checkpoint "
	checkpointVersion = 2
)

// Version 1 knew its data by another checksum, and used every column. A run
// that began in it stays in it.
type checkpoint struct {
	Version  int      `json:"-"`
	Identity identity `json:"identity"`
	History  history  `json:"history"`
	State    []byte   `json:"-"`
}

// identity is all that decides which model a command trains.
type identity struct {
	Data    string  `json:"data"`
	Radius  float64 `json:"radius"`
	Bound   float64 `json:"bound"`
	Preset  string  `json:"preset"`
	Sampled bool    `json:"sampled"`
	Choices string  `json:"choices,omitempty"` // of columns and limits
	Ranks   int     `json:"ranks,omitempty"`   // if they decide which rows are held out
}

func (c *command) identify(data string) identity {
	id := identity{data, c.radius, c.bound, c.preset, c.sampled, strings.Join(c.stated, " "), 0}
	if c.confidence > 0 {
		id.Ranks = c.team.Size()
	}
	return id
}

// describeData tells a table from others, as the checkpoint's version does.
func (t *training) describeData(table *dataset.Table) (_ string, err error) {
	sum := table.Checksum()
	if t.saved.Version == 1 {
		if t.team.Size() > 1 { // this checksum is of all the rows
			if table, err = (dataset.Request{Path: t.data, LabelsPath: t.labels, Literal: true}).Read(); err != nil {
				return "", err
			}
		}
		sum = table.Fingerprint()
	}
	return fmt.Sprintf("%d rows of %s with checksum %s", table.Rows(), table.Format, sum), nil
}

func (was identity) check(now identity) error {
	switch {
	case was.Choices != now.Choices:
		return fmt.Errorf("it was saved with the columns and limits %q, not %q", was.Choices, now.Choices)
	case was.Data != now.Data:
		return fmt.Errorf("it was saved for other data: %s, not %s", was.Data, now.Data)
	case was.Radius != now.Radius:
		return fmt.Errorf("it was saved with -radius %g, not %g", was.Radius, now.Radius)
	case was.Bound != now.Bound:
		return fmt.Errorf("it was saved with -bound %g, not %g", was.Bound, now.Bound)
	case was.Preset != now.Preset:
		return fmt.Errorf("it was saved with -preset %q, not %q", was.Preset, now.Preset)
	case was.Sampled != now.Sampled:
		return fmt.Errorf("it was saved with -sampled=%t, not %t", was.Sampled, now.Sampled)
	case was.Ranks != now.Ranks:
		return fmt.Errorf("it was saved on %d ranks, and -confidence holds out other rows on %d", was.Ranks, now.Ranks)
	}
	return nil
}

func (c *checkpoint) encode() ([]byte, error) {
	header, err := json.Marshal(c)
	body := append(append(header, '\n'), c.State...)
	return append(fmt.Appendf(nil, "%s%d %08x\n", checkpointPrefix, c.Version, crc32.ChecksumIEEE(body)), body...), err
}

func decodeCheckpoint(data []byte) (*checkpoint, error) {
	first, body, _ := bytes.Cut(data, []byte{'\n'})
	var version int
	var sum uint32
	_, err := fmt.Sscanf(string(first), checkpointPrefix+"%d %x", &version, &sum)
	switch {
	case version > checkpointVersion:
		return nil, fmt.Errorf("its format version %d is newer than this release's %d", version, checkpointVersion)
	case err != nil || version < 1 || sum != crc32.ChecksumIEEE(body):
		return nil, errors.New("it is truncated or corrupt")
	}
	header, state, _ := bytes.Cut(body, []byte{'\n'})
	if len(state) == 0 {
		return nil, errors.New("it is corrupt: it holds no state")
	}
	c := &checkpoint{Version: version, State: state}
	if err := json.Unmarshal(header, c); err != nil {
		return nil, fmt.Errorf("it is corrupt: %w", err)
	}
	return c, nil
}

// readCheckpoint returns nil if there is no file. It does not read all of a
// file of another kind, which may be of any size.
func readCheckpoint(path string) ([]byte, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err == nil && !info.Mode().IsRegular():
		return nil, errors.New("it is not a regular file")
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close() //nolint:errcheck // only read
	start := make([]byte, len(checkpointPrefix))
	if _, err := io.ReadFull(file, start); err != nil || string(start) != checkpointPrefix {
		return nil, errors.New("it is not a checkpoint of npc, or it is truncated")
	}
	return io.ReadAll(io.MultiReader(bytes.NewReader(start), file))
}

// load reads the checkpoint, if there is one. Rank 0 reads it for all, so the
// ranks need share no file system.
func (t *training) load() error {
	t.saved.Version = checkpointVersion
	var data []byte
	var readErr error
	if t.checkpoint != "" && t.team.Leads() {
		data, readErr = readCheckpoint(t.checkpoint)
	}
	data, err := t.team.Share(data)
	if err = errors.Join(readErr, err); err == nil && len(data) > 0 {
		var saved *checkpoint
		if saved, err = decodeCheckpoint(data); err == nil {
			t.saved = *saved
		}
	}
	return t.cannotResume(err)
}

// restore returns the solver's saved state, or nil if there is none.
func (t *training) restore(table *dataset.Table) (state *mlalm.Checkpoint, err error) {
	data, err := t.describeData(table)
	now := t.identify(data)
	if err == nil && t.saved.State != nil {
		state = new(mlalm.Checkpoint)
		if err = t.saved.Identity.check(now); err == nil {
			err = state.UnmarshalBinary(t.saved.State)
		}
	}
	t.saved.Identity, t.saved.State = now, nil
	return state, t.cannotResume(err)
}

func (t *training) cannotResume(err error) error {
	if err != nil {
		err = fmt.Errorf("cannot resume from %s: %w; to start afresh, remove it or name another file", t.checkpoint, err)
	}
	return t.team.Agree(err)
}

// save has rank 0 write the checkpoint: the solver's state is the same on all.
func (t *training) save() error {
	return t.write(t.checkpoint, func() ([]byte, error) {
		state, err := t.run.Checkpoint()
		if err != nil {
			return nil, err
		}
		saved := t.saved
		if saved.State, err = state.MarshalBinary(); err != nil {
			return nil, err
		}
		return saved.encode()
	})
}

// saveIfDue spaces saves so that a crash loses at most a tenth of the work, or
// a minute, unless saving would then take over 5% of the time. A failed save
// does not end the run, which would lose more.
func (t *training) saveIfDue() {
	if t.checkpoint == "" || time.Now().Before(t.nextSave) {
		return
	}
	began := time.Now()
	wait := min(began.Sub(t.began)/10, time.Minute)
	if err := t.save(); err != nil {
		t.bar.clear()
		t.note("the checkpoint was not saved, and training goes on: %v", err)
		wait = time.Minute
	}
	t.nextSave = time.Now().Add(max(wait, 20*time.Since(began)))
}
