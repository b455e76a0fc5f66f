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

func TestRanksKeepLimitsAndPredictInOrder(t *testing.T) {
	data, people := applicants(t, 600)
	model, path := filepath.Join(t.TempDir(), "model.json"), filepath.Join(t.TempDir(), "labels")
	for _, args := range [][]string{{"-label", "income", "-group", "sex", "-parity", "0.05", "-out", model}, {"-model", model, "-predict", path}} {
		if output, err := mpitest.Command(t, mpitest.Same(3, append(args, "-data", data)...)...).CombinedOutput(); err != nil {
			t.Fatalf("%v:\n%s", err, output)
		}
	}
	content, _ := os.ReadFile(path)
	labels := predicted(t, model, data)
	if gap := gapOf(people, labels, false); !slices.Equal(strings.Fields(string(content)), labels) || gap > 0.05 {
		t.Errorf("the gap is %v, and the ranks predict\n%s", gap, content)
	}
}

func TestRanksResumeFromVersion1(t *testing.T) {
	saved, _ := os.ReadFile(release1 + "numbered.ckpt")
	got, output := trainedOnRanks(t, 2, "-data", release1+"numbered.csv", "-radius", "2", "-bound", "0.6", "-checkpoint", save(t, "run", string(saved)))
	if want := readModel(t, release1+"numbered.json"); math.Abs(float64(got.Objective-want.Objective)) > 1e-5 || !strings.Contains(output, "resuming") {
		t.Errorf("ended at %v, want %v:\n%s", got.Objective, want.Objective, output)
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
