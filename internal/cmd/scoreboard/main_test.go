package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestCommand(t *testing.T) {
	// The second problem states an optimum that no feasible point reaches.
	const problem = `"start": [3, 1], "lower": [null, 0], "upper": [null, null], "objective": "x1*x1 + x2*x2", "equalities": ["x1 + x2 - 2"]`
	file := filepath.Join(t.TempDir(), "problems.json")
	text := `[{"name": "right", ` + problem + `, "optimum": 2}, {"name": "wrong", ` + problem + `, "optimum": 1}]`
	if err := os.WriteFile(file, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	for want, args := range map[string][]string{
		"1 of 2 pass; 2 Converged, 0 of them falsely": {file},
		"failed: wrong":              {"-perturb", "0.5", "-scale", "2", "-scale-variables", "1", file},
		"1 of 1 pass":                {"-only", "RIGHT", "-noise", "0.1", file},
		"2 Converged, 0 of them":     {"-constraint-noise", "0.1", "-scale", "2", "-scale-variables", "1", file},
		`no problem is named "none"`: {"-only", "none", file},
		"name a JSON file":           {},
		"absent.json":                {"absent.json"},
		"not negative":               {"-noise", "-1", file},
		"1 of 1 pass; 1 Converged":   {"-only", "right", "-hessian", "-time", "1m", "-scale", "2", file},
		"-time must not":             {"-time", "-1s", file},
		"needs exact constraints":    {"-hessian", "-constraint-noise", "1", file},
		"-relative-noise, ":          {"-relative-noise", "NaN", file},
		"exponents of ten":           {"-scale", "1000", file},
	} {
		var out strings.Builder
		if err := run(args, &out); err != nil {
			out.WriteString(err.Error())
		}
		if !strings.Contains(out.String(), want) {
			t.Errorf("%v: got\n%s\nwant %q", args, &out, want)
		}
	}
}
