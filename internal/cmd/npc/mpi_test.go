//go:build mpi

package main

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mlalm-go/mlalm/internal/models/modelfile"
	"github.com/mlalm-go/mlalm/internal/support/mpitest"
)

// trainedOnRanks runs npc under mpirun, which must succeed.
func trainedOnRanks(t *testing.T, ranks int, args ...string) (*modelfile.Model, string) {
	t.Helper()
	out := filepath.Join(t.TempDir(), "model.json")
	output, err := mpitest.Command(t, mpitest.Same(ranks, slices.Concat(args, []string{"-out", out})...)...).CombinedOutput()
	if err != nil {
		t.Fatalf("%v:\n%s", err, output)
	}
	return readModel(t, out), string(output)
}

func TestRanksMatchOneProcess(t *testing.T) {
	// Dealt out to three ranks, these rows leave each with a single class.
	for ranks, args := range map[int][]string{2: nil, 3: {"-data", clouds(t, 100), "-plot", filepath.Join(t.TempDir(), "run.svg")}} {
		want, _ := trained(t, args...)
		got, output := trainedOnRanks(t, ranks, args...)
		if got.Status != "Converged" || math.Abs(float64(got.Objective-want.Objective)) > 1e-6 || got.Violation > 1e-6 {
			t.Errorf("%d ranks end %s at %v with violation %v; one process at %v", ranks, got.Status, got.Objective, got.Violation, want.Objective)
		}
		if ranks == 2 {
			wantTrueScores(t, got)
		}
		if strings.Count(output, "Converged") != 1 {
			t.Errorf("want one report, got:\n%s", output)
		}
	}
}

func TestOneRanksFailureEndsAll(t *testing.T) {
	data := []string{"-data", clouds(t, 30)}
	damaged := append([]string{"-checkpoint", save(t, "run", "npc checkpoint 1 0\n{")}, data...)
	for cause, arguments := range map[string][][]string{
		"rank 1: open absent.csv":   {data, {"-data", "absent.csv"}, data},
		"rank 2: its data or flags": {data, data, {"-data", clouds(t, 31)}},
		"truncated or corrupt":      {damaged, damaged},
	} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel() // mpirun lingers for two seconds after a failure
			output, err := mpitest.Command(t, arguments...).CombinedOutput()
			for rank := range arguments {
				_, rest, _ := strings.Cut(string(output), fmt.Sprintf("npc[%d]: ", rank))
				if line, _, _ := strings.Cut(rest, "\n"); err == nil || !strings.Contains(line, cause) {
					t.Errorf("rank %d did not fail with the cause (%v):\n%s", rank, err, output)
				}
			}
		})
	}
}

func TestRanksResume(t *testing.T) {
	checkpoint, out := filepath.Join(t.TempDir(), "run"), filepath.Join(t.TempDir(), "model.json")
	job := mpitest.Command(t, mpitest.Same(2, "-preset", "mnist", "-checkpoint", checkpoint, "-out", out)...)
	startSaving(t, job, checkpoint)
	early, err := os.ReadFile(checkpoint)
	if err := errors.Join(err, job.Wait()); err != nil {
		t.Fatal(err)
	}
	got, output := trainedOnRanks(t, 2, "-preset", "mnist", "-checkpoint", save(t, "early", string(early)))
	if wantSameModel(t, got, readModel(t, out)); !strings.Contains(output, "resuming") {
		t.Errorf("the run started afresh:\n%s", output)
	}
}
