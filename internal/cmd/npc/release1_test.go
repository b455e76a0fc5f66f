package main

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
)

// release1 holds files that the first release of npc wrote, and the made-up
// data that it read. Never write them again with a later one.
const release1 = "testdata/release1/"

// Each NAME.ckpt was stopped part-way, and NAME.json is the same command's unbroken run.
func TestVersion1CheckpointsResume(t *testing.T) {
	for name, test := range map[string]struct {
		data, flags        string
		stopped            int
		objective, weights float64 // tolerances: only a schedule takes the same steps in every release
	}{
		"automatic": {"trees.csv", "-radius 2 -bound 0.6", 6, 1e-5, 1e-3},
		"numbered":  {"numbered.csv", "-radius 2 -bound 0.6", 4, 1e-5, 1e-3}, // its id column is a feature
		"sampled":   {"trees.csv", "-sampled -radius 1 -bound 0.9", 1, 1e-2, 0.2},
		"preset":    {"trees.csv", "-preset covtype", 1257, 1e-12, 1e-12},
	} {
		t.Run(name, func(t *testing.T) {
			saved, err := os.ReadFile(release1 + name + ".ckpt")
			if err != nil {
				t.Fatal(err)
			}
			args := append(strings.Fields(test.flags), "-data", release1+test.data,
				"-checkpoint", save(t, "run", string(saved)), "-plot", filepath.Join(t.TempDir(), "run.svg"))
			got, result := trained(t, args...)
			want := readModel(t, release1+name+".json")
			if !strings.Contains(result.stderr, fmt.Sprintf("resuming from iteration %d ", test.stopped)) || got.Iterations < test.stopped {
				t.Errorf("it did not resume from iteration %d: %+v", test.stopped, result)
			}
			if got.Status != want.Status || math.Abs(float64(got.Objective-want.Objective)) > test.objective || float64(got.Violation-want.Violation) > test.objective {
				t.Errorf("ended %s at %v with violation %v, want %s at %v with %v", got.Status, got.Objective, got.Violation, want.Status, want.Objective, want.Violation)
			}
			if !floats.EqualApprox(slices.Concat(got.Weights...), slices.Concat(want.Weights...), test.weights) {
				t.Errorf("the weights are\n%v, want\n%v", got.Weights, want.Weights)
			}
			again, _ := trained(t, args...) // from the checkpoint that this release wrote over it
			wantSameModel(t, again, got)
		})
	}
}

func TestVersion1ModelsScoreAsTheyDid(t *testing.T) {
	for name, args := range map[string][]string{
		"automatic": {"-data", release1 + "trees.csv"},
		"numbered":  {"-data", release1 + "numbered.csv"},
		"bare":      {"-data", release1 + "bare.csv"},
		"libsvm":    {"-data", release1 + "trees.libsvm"},
		"idx":       {"-data", release1 + "images.idx", "-labels", release1 + "labels.idx"},
	} {
		path := release1 + name + ".json"
		result := npc(t.Context(), append(args, "-model", path)...)
		if want := formatScores(&readModel(t, path).Scores, nil); result.code != exitOK || !strings.HasSuffix(result.stdout, want) {
			t.Errorf("%s: got %+v, want\n%s", name, result, want)
		}
	}
}
