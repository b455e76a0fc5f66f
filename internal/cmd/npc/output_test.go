//go:build unix

package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestStandardOutputIsAddedTo(t *testing.T) {
	data := clouds(t, 9)
	model := modelPath(t, "-data", data)
	logOf := func(args ...string) string {
		path := save(t, "log", "earlier\n")
		log, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
		if err != nil {
			t.Fatal(err)
		}
		job := process(t, append(args, "-data", data)...)
		job.Stdout = log
		if err := job.Run(); err != nil || log.Close() != nil {
			t.Fatal(err)
		}
		content, _ := os.ReadFile(path)
		return string(content)
	}
	if log := logOf("-out", "/dev/stdout"); !strings.HasPrefix(log, "earlier\nTraining") || !strings.Contains(log, `"weights"`) || !strings.Contains(log, "\nstatus ") {
		t.Errorf("the log holds\n%s", log)
	}
	if log := logOf("-model", model, "-predict", "/dev/stdout"); log != "earlier\n"+strings.Join(predicted(t, model, data), "\n")+"\n" {
		t.Errorf("want the labels alone, got\n%s", log)
	}
}

func TestAClosedPipeDoesNotLoseTheModel(t *testing.T) {
	reader, writer, err := os.Pipe()
	if err != nil || reader.Close() != nil {
		t.Fatal(err)
	}
	out := filepath.Join(t.TempDir(), "model.json")
	job := process(t, "-data", clouds(t, 9), "-out", out)
	job.Stdout = writer
	if err := job.Run(); err != nil || writer.Close() != nil || readModel(t, out).Status != "Converged" {
		t.Errorf("the run ended with %v", err)
	}
}

func TestEscapeCodesAreShownAsText(t *testing.T) {
	data := save(t, "a\x1b[2J.csv", "x\x1b[2Jx,y\n1,b\x1b[2Jb\n?,c\n2,c\n")
	content, _ := os.ReadFile(modelPath(t, "-data", data))
	model := save(t, "model.json", strings.Replace(string(content), `"Converged"`, `"\u001b[2J"`, 1))
	for _, args := range [][]string{{"-data", data}, {"-data", data + "x"}, {"-data", data, "-model", model}, {"-\x1b[2J"}} {
		if result := npc(t.Context(), args...); strings.Contains(result.stdout+result.stderr, "\x1b") || !strings.Contains(result.stdout+result.stderr, `\x1b[2J`) {
			t.Errorf("npc %q: %q and %q", args, result.stdout, result.stderr)
		}
	}
}
