package archive

import (
	"bytes"
	"hash/crc32"
	"maps"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// part has a field of each kind.
type part struct {
	word            uint64
	first, second   float64
	count           int
	flag            bool
	fixed, optional []float64
}

func (p *part) fields(a *Archive) {
	a.Word("word", &p.word)
	a.Several("figures", &p.first, &p.second)
	a.Counts("count", &p.count)
	a.Bool("flag", &p.flag)
	a.Floats("fixed", p.fixed)
	a.Optional("optional", &p.optional, 2)
}

func (p *part) archive(a *Archive) { a.Section("part", 2, func() { p.fields(a) }) }

func example() *part {
	return &part{math.MaxUint64, math.Inf(-1), 0.1, 7, true, []float64{1, 2, 3}, []float64{4, 5}}
}

func blank() *part { return &part{fixed: make([]float64, 3), optional: []float64{9, 9}} }

func refused(t *testing.T, err error, cause string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), cause) {
		t.Errorf("got %v, want an error with %q", err, cause)
	}
}

func same(a, b Fields) bool { return maps.EqualFunc(a, b, slices.Equal) }

func TestEveryKindOfFieldComesBack(t *testing.T) {
	for _, want := range []*part{example(), {fixed: make([]float64, 3)}} {
		fields, err := Decode(Encode(Save(want.archive)))
		if err != nil {
			t.Fatal(err)
		}
		for range 2 { // restoring does not use the fields up
			got := blank()
			if err := Restore(fields, got.archive); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("got %+v and %v, want %+v", got, err, want)
			}
		}
	}
}

func TestFieldThatDoesNotFitIsNamed(t *testing.T) {
	for key, words := range map[string][]uint64{
		"part/word": nil, "part/figures": {1, 2, 3}, "part/count": {1 << 63}, "part/fixed": {1, 2}, "part/optional": {1}, "part/unknown": {1},
	} {
		fields := Save(example().archive)
		fields[key] = words
		refused(t, Restore(fields, blank().archive), key)
	}
}

func TestOlderSectionIsPassedOverAndNewerIsRefused(t *testing.T) {
	for version, wantWhole := range []bool{false, false, true, false} {
		fields, got := Save(example().archive), blank()
		if fields["part/"] = []uint64{uint64(version)}; version == 0 {
			delete(fields, "part/")
		}
		var whole bool
		err := Restore(fields, func(a *Archive) { whole = a.Whole(func() { got.archive(a) }) })
		if whole != wantWhole || got.flag != wantWhole || (err != nil) != (version == 3) {
			t.Errorf("version %d: whole is %v, with %+v and %v", version, whole, got, err)
		}
	}
}

// sealed returns body with its length and checksum right, so that damage gets past them.
func sealed(body []byte) []byte {
	body = slices.Clone(body)
	if len(body) >= HeaderSize {
		order.PutUint64(body[12:], uint64(len(body)+4))
	}
	return order.AppendUint32(body, crc32.Checksum(body, crc32.MakeTable(crc32.Castagnoli)))
}

func TestLayout(t *testing.T) {
	const header, zeros = "mlalmckp\x02\x00\x00\x00--------", "\x00\x00\x00\x00\x00\x00\x00"
	const first, second = "\x01a\x00" + zeros, "\x02bc\x01" + zeros + "\x09" + zeros
	if got, want := Encode(Fields{"bc": {9}, "a": nil}), sealed([]byte(header+first+second)); !bytes.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	for body, cause := range map[string]string{
		header + first + first:                 "repeated",
		header + second[:len(second)-1]:        "too long",
		header + first[:len(first)-1]:          "cut short",
		"mlalmckp\x03\x00\x00\x00--------":     "newer",
		"mlalmckp\x00\x00\x00\x00--------":     "version 0",
		"a,b\n1,2\n3,4\n5,6\n7,8\n9,10\n11,12": "not an mlalm checkpoint",
	} {
		_, err := Decode(sealed([]byte(body)))
		refused(t, err, cause)
	}
}

func TestAnyDamageIsRefused(t *testing.T) {
	data := Encode(Save(example().archive))
	for i := range data {
		_, err := Decode(data[:i])
		refused(t, err, "truncated")
		flipped := slices.Clone(data)
		flipped[i] ^= 1 << (i % 8)
		if _, err := Decode(flipped); err == nil {
			t.Errorf("a flipped bit in byte %d went unseen", i)
		}
	}
	_, err := Decode(append(data, 0))
	refused(t, err, "longer")
}

// formatOne returns the released checkpoints of that format.
func formatOne(t testing.TB) (files [][]byte) {
	paths, _ := filepath.Glob("../../../testdata/checkpoint-v1/*")
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, data)
	}
	if len(files) == 0 {
		t.Fatal("there are no checkpoints of format 1")
	}
	return files
}

func TestMigrationKeepsTheCore(t *testing.T) {
	for _, data := range formatOne(t) {
		relabelled := slices.Clone(data[:len(data)-4])
		relabelled[8] = 2 // the layouts are the same, so this reads the fields as they were stored
		old, oldErr := Decode(sealed(relabelled))
		fields, err := Decode(data)
		if err != nil || oldErr != nil {
			t.Fatal(err, oldErr)
		}
		for _, name := range []string{"identity", "x", "run.iterations", "run.checks", "oracle.counts", "oracle.draws"} {
			if len(old[name]) == 0 || !slices.Equal(fields["core/"+name], old[name]) {
				t.Errorf("%s was %v, and is %v", name, old[name], fields["core/"+name])
			}
		}
		weights := old["plan.weights"]
		if both, scheduled := old["dual.multipliers"]; scheduled {
			weights = both[:len(both)/2] // the present iterate's come first
		}
		if !slices.Equal(fields["core/multipliers"], weights) {
			t.Errorf("the multipliers were %v, and are %v", weights, fields["core/multipliers"])
		}
	}
}

// Whatever decodes, in either format, survives being stored in the present one.
func FuzzDecode(f *testing.F) {
	for _, data := range formatOne(f) {
		if fields, err := Decode(data); err == nil && len(data) < 4096 { // the fuzzer crawls on long inputs
			again := Encode(fields)
			f.Add(data[:len(data)-4])
			f.Add(again[:len(again)-4])
		}
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		for _, data := range [][]byte{body, sealed(body)} {
			if fields, err := Decode(data); err == nil {
				if again, err := Decode(Encode(fields)); err != nil || !same(again, fields) {
					t.Errorf("%v became %v, with %v", fields, again, err)
				}
			}
		}
	})
}
