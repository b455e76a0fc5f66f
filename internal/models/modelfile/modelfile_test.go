package modelfile

import (
	"math"
	"os"
	"strings"
	"testing"
)

func golden(t testing.TB) string {
	data, err := os.ReadFile("testdata/model-v1.json")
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
	if data, err := Encode(m); err != nil || string(data) != golden(t) {
		t.Errorf("wrote %s and %v", data, err)
	}
}

func TestDamagedModelsAreRefused(t *testing.T) {
	for want, change := range map[string][2]string{
		"version 2, newer":   {`"version": 1`, `"version": 2, "classes": 7`},
		"lacks a version":    {`"version": 1,`, ""},
		"a damaged one":      {`"weights"`, ""},
		"2 rows of 2":        {"-0.125", "-0.125, 3"},
		"1 divisors":         {"20,", ""},
		"its range is 0":     {"20,", "0,"},
		"all different":      {`"ash",` + "\n  \"oak\"", `"oak", "oak"`},
		"index base is 5":    {`"index_base": 1`, `"index_base": 5`},
		"100000000 features": {`"features": 2`, `"features": 100000000`},
	} {
		if _, err := decode([]byte(strings.Replace(golden(t), change[0], change[1], 1))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(golden(f))
	f.Fuzz(func(t *testing.T, content string) {
		if m, err := decode([]byte(content)); err == nil {
			if rows, features := m.Classifier().Weights.Dims(); rows != len(m.Classes) || features != m.Features {
				t.Errorf("the weights are %d by %d", rows, features)
			}
		}
	})
}
