package main

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

var kills = flag.Int("kills", 3, "how many times TestKilledRunsResume kills each mode")

func process(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), self, args...)
	cmd.Env = append(os.Environ(), asCommand+"=1")
	return cmd
}

// startSaving starts a job and returns once it has saved a checkpoint.
func startSaving(t *testing.T, job *exec.Cmd, checkpoint string) {
	t.Helper()
	if err := job.Start(); err != nil {
		t.Fatal(err)
	}
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		if _, err := os.Stat(checkpoint); err == nil {
			return
		}
	}
	t.Fatal("no checkpoint appeared")
}

func TestKilledRunsResume(t *testing.T) {
	data, random := clouds(t, 600), rand.New(rand.NewPCG(3, 4))
	for name, mode := range map[string][]string{"automatic": nil, "sampled": {"-sampled"}, "preset": {"-preset", "covtype", "-data", data}, "limits": {"-max-error", "0.2", "-data", data}} {
		t.Run(name, func(t *testing.T) {
			want, _ := trained(t, mode...)
			for range *kills {
				checkpoint := filepath.Join(t.TempDir(), "run")
				args := slices.Concat(mode, []string{"-checkpoint", checkpoint})
				job := process(t, args...)
				startSaving(t, job, checkpoint)
				time.Sleep(time.Duration(random.Float64() * want.SolveSeconds * float64(time.Second)))
				_ = job.Process.Kill() // it may have finished
				_ = job.Wait()
				got, result := trained(t, args...)
				wantSameModel(t, got, want)
				if !strings.Contains(result.stderr, "resuming") {
					t.Errorf("the run started afresh: %+v", result)
				}
			}
		})
	}
}

func TestSignalsSave(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows cannot send these signals")
	}
	want, _ := trained(t, "-preset", "mnist")
	for _, signal := range []os.Signal{os.Interrupt, syscall.SIGTERM} {
		folder := t.TempDir()
		checkpoint, out := filepath.Join(folder, "run"), filepath.Join(folder, "model.json")
		job := process(t, "-preset", "mnist", "-checkpoint", checkpoint, "-out", out)
		startSaving(t, job, checkpoint)
		if err := job.Process.Signal(signal); err != nil {
			t.Fatal(err)
		}
		if err := job.Wait(); job.ProcessState.ExitCode() != exitInterrupted {
			t.Fatalf("%v: the run ended with %v", signal, err)
		}
		stopped := readModel(t, out)
		if wantTrueScores(t, stopped); stopped.Status != "Canceled" {
			t.Errorf("%v: the status is %s", signal, stopped.Status)
		}
		got, _ := trained(t, "-preset", "mnist", "-checkpoint", checkpoint)
		wantSameModel(t, got, want)
	}
}

func TestForeignCheckpointsAreRefusedAndKept(t *testing.T) {
	data, path := clouds(t, 30), filepath.Join(t.TempDir(), "run")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if result := npc(ctx, "-data", data, "-checkpoint", path); result.code != exitInterrupted {
		t.Fatalf("%+v", result)
	}
	content, _ := os.ReadFile(path)
	good := string(content)
	rows, _ := os.ReadFile(data)
	for want, test := range map[string]struct {
		content string
		args    []string
	}{
		"other data":               {good, []string{"-data", save(t, "other.csv", strings.Replace(string(rows), "oak", "elm", 1))}},
		"-radius 0.3, not 0.4":     {good, []string{"-radius", "0.4"}},
		"-bound 1, not 2":          {good, []string{"-bound", "2"}},
		`not "mnist"`:              {good, []string{"-preset", "mnist"}},
		"-sampled=false":           {good, []string{"-sampled"}},
		"truncated":                {good[:len(good)-1], nil},
		"corrupt":                  {strings.Replace(good, "0.3", "0.4", 1), nil},
		"version 3 is newer":       {strings.Replace(good, "checkpoint 2", "checkpoint 3", 1), nil},
		`"", not "-ignore a"`:      {good, []string{"-ignore", "a"}},
		`"", not "-max-error 0.5"`: {good, []string{"-max-error", "0.5"}},
		"not a checkpoint":         {"", nil},
	} {
		path := save(t, "run", test.content)
		result := npc(t.Context(), append([]string{"-data", data, "-checkpoint", path}, test.args...)...)
		if result.code != exitFailed || !strings.Contains(result.stderr, want) {
			t.Errorf("got %+v, want %q", result, want)
		}
		if after, _ := os.ReadFile(path); string(after) != test.content {
			t.Errorf("%s: the file was changed", want)
		}
	}
}

// The solver's state has a golden file of its own; here it is opaque.
func TestGoldenCheckpoint(t *testing.T) {
	points, state := history{{0, 1, 0}, {1, 0.5, 0.25}}, []byte("\x00state\n")
	for _, want := range []*checkpoint{
		{1, identity{"9 rows", 0.3, 1, "mnist", true, "", 0}, points, state},
		{2, identity{"9 rows", 0.3, 0, "", false, "-confidence 0.9 -max-error 0.1", 2}, points, state},
	} {
		golden, err := os.ReadFile(fmt.Sprint("testdata/checkpoint-v", want.Version))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := decodeCheckpoint(golden); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("decoded %+v and %v", got, err)
		}
		if got, err := want.encode(); err != nil || string(got) != string(golden) {
			t.Errorf("encoded %q and %v", got, err)
		}
	}
}

func FuzzCheckpoint(f *testing.F) {
	seed, _ := (&checkpoint{Version: checkpointVersion, History: history{{1, 2, 3}}, State: []byte("state")}).encode()
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		if c, err := decodeCheckpoint(data); err == nil && !strings.HasSuffix(string(data), string(c.State)) {
			t.Errorf("%q gives the state %q", data, c.State)
		}
	})
}
