package modelfile

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func golden(t testing.TB, version int) string {
	data, err := os.ReadFile(fmt.Sprintf("testdata/model-v%d.json", version))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestGoldenModel(t *testing.T) {
	m, err := Read("testdata/model-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	if m.Classifier().Weights.At(1, 0) != -0.25 || m.Divisor[0] != 20 || m.Classes[1] != "oak" || !math.IsNaN(float64(m.Multipliers[0])) {
		t.Errorf("read %+v", m)
	}
	if data, err := Encode(m); err != nil || string(data) != golden(t, 1) {
		t.Errorf("wrote %s and %v", data, err)
	}
}

func TestDamagedModelsAreRefused(t *testing.T) {
	for want, change := range map[string][2]string{
		"version 3, newer":   {`"version": 1`, `"version": 3, "classes": 7`},
		"lacks a version":    {`"version": 1,`, ""},
		"a damaged one":      {`"weights"`, ""},
		"2 rows of 2":        {"-0.125", "-0.125, 3"},
		"1 divisors":         {"20,", ""},
		"its range is 0":     {"20,", "0,"},
		"all different":      {`"ash",` + "\n  \"oak\"", `"oak", "oak"`},
		"index base is 5":    {`"index_base": 1`, `"index_base": 5`},
		"100000000 features": {`"features": 2`, `"features": 100000000`},
	} {
		if _, err := decode(strings.NewReader(strings.Replace(golden(t, 1), change[0], change[1], 1))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestGoldenModelOfVersion2(t *testing.T) {
	m, err := Read("testdata/model-v2.json")
	if err != nil {
		t.Fatal(err)
	}
	if *m.Inputs[1].Fill != 25 || m.Inputs[3].Values[1] != "clay" || m.Spelling(1) != "+1" || *m.Group != 4 || m.Network.Weights[1] != 2 || m.Limits[0].Max != 0.25 {
		t.Errorf("read %+v", m)
	}
	if data, err := Encode(m); err != nil || string(data) != golden(t, 2) {
		t.Errorf("wrote %s and %v", data, err)
	}
	for want, change := range map[string][2]string{
		"unknown role":  {`"ignored"`, `"spare"`},
		"and 2 labels":  {`"ignored"`, `"label"`},
		"sorted values": {`    "clay"`, `"zinc"`},
		"3 spellings":   {`"+1"`, `"+1", "+2"`},
		"from 4":        {`"widths": [`, `"widths": [9,`},
		"more follows":  {"\n}\n", "} {}"},
	} {
		if _, err := decode(strings.NewReader(strings.Replace(golden(t, 2), change[0], change[1], 1))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// endless repeats its text for ever, and counts the bytes.
type endless struct {
	text string
	sent int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.text[e.sent%len(e.text):])
	e.sent += n
	return n, nil
}

func TestHugeFilesAreRefusedUnread(t *testing.T) {
	path := filepath.Join(t.TempDir(), "huge")
	if err := errors.Join(os.WriteFile(path, []byte("{"), 0o600), os.Truncate(path, 2*maxRun)); err != nil {
		t.Fatal(err)
	}
	if _, err := Read(path); !errors.Is(err, errTooLarge) {
		t.Errorf("got %v", err)
	}
	for _, text := range []string{"\x00", "1,2,oak\n", strings.Repeat(" ", 1<<10), strings.Repeat("{},", 1<<10)} {
		rest := &endless{text: text}
		if _, err := decode(io.MultiReader(strings.NewReader(`{"inputs": [`), rest)); err == nil || rest.sent > 4*maxObjects {
			t.Errorf("%.9q: got %v after %d bytes", text, err, rest.sent)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(golden(f, 1))
	f.Add(golden(f, 2))
	f.Fuzz(func(t *testing.T, content string) {
		if m, err := decode(strings.NewReader(content)); err == nil && m.Network == nil {
			if rows, features := m.Classifier().Weights.Dims(); rows != len(m.Classes) || features != m.Features {
				t.Errorf("the weights are %d by %d", rows, features)
			}
		}
	})
}
