package main

import (
	"context"
	"fmt"
	"image/png"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm/internal/models/dataset"
	"github.com/mlalm-go/mlalm/internal/models/modelfile"
	"github.com/mlalm-go/mlalm/internal/support/mpitest"
)

// asCommand makes the test binary act as npc.
const asCommand = "MLALM_TEST_NPC"

const digitsOptimum = 1.006966

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" || mpitest.IsRank() {
		main()
	}
	m.Run()
}

type outcome struct {
	code           int
	stdout, stderr string
}

func npc(ctx context.Context, args ...string) outcome {
	var stdout, stderr strings.Builder
	code := (&command{stdout: &stdout, stderr: &stderr}).run(ctx, args)
	return outcome{code, stdout.String(), stderr.String()}
}

// trained runs npc, which must succeed, and returns its model.
func trained(t *testing.T, args ...string) (*modelfile.Model, outcome) {
	t.Helper()
	out := filepath.Join(t.TempDir(), "model.json")
	result := npc(t.Context(), append(args, "-out", out)...)
	if result.code != exitOK {
		t.Fatalf("npc %v: %+v", args, result)
	}
	return readModel(t, out), result
}

func readModel(t *testing.T, path string) *modelfile.Model {
	t.Helper()
	model, err := modelfile.Read(path)
	if err != nil {
		t.Fatal(err)
	}
	return model
}

func wantSameModel(t *testing.T, got, want *modelfile.Model) {
	t.Helper()
	got.SolveSeconds = want.SolveSeconds
	gotFile, _ := modelfile.Encode(got) // in which a NaN equals itself
	if wantFile, err := modelfile.Encode(want); err != nil || string(gotFile) != string(wantFile) {
		t.Errorf("got %s after %d iterations at %v, want %s after %d at %v",
			got.Status, got.Iterations, got.Objective, want.Status, want.Iterations, want.Objective)
	}
}

func save(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// clouds saves a CSV file of three overlapping classes.
func clouds(t *testing.T, rows int) string {
	random := rand.New(rand.NewPCG(1, 2))
	text := "a,b,c,kind\n"
	for i := range rows {
		for j := range 3 {
			value := random.NormFloat64()
			if j == i%3 {
				value += 2
			}
			text += fmt.Sprintf("%.2f,", value)
		}
		text += []string{"oak", "ash", "elm"}[i%3] + "\n"
	}
	return save(t, "clouds.csv", text)
}

// wantTrueScores recomputes a model's figures on the digits from problem (63).
func wantTrueScores(t *testing.T, m *modelfile.Model) {
	t.Helper()
	digits := dataset.Digits()
	loss, wrong := make([]float64, 10), make([]float64, 10)
	for i, k := range digits.Labels {
		scores := make([]float64, 10)
		for l := range scores {
			digits.X.DoRowNonZero(i, func(_, j int, v float64) { scores[l] += m.Weights[l][j] * v })
		}
		rows := float64(m.PerClass[k].Rows)
		for _, score := range scores {
			loss[k] += 1 / (1 + math.Exp(scores[k]-score)) / rows
		}
		loss[k] -= 0.5 / rows // the class against itself
		if floats.MaxIdx(scores) != k {
			wrong[k] += 1 / rows
		}
	}
	got, want := []float64{float64(m.Objective), float64(m.Violation)}, []float64{loss[0], max(0, floats.Max(loss[1:])-4.5)}
	for k, class := range m.PerClass {
		got, want = append(got, float64(class.Loss), float64(class.ErrorRate)), append(want, loss[k], wrong[k])
	}
	if !floats.EqualApprox(got, want, 1e-10) {
		t.Errorf("the figures are\n%v, want\n%v", got, want)
	}
}

func TestDigits(t *testing.T) {
	for name, test := range map[string]struct {
		args             []string
		status           string
		error, violation float64
	}{
		"automatic": {nil, "Converged", 2e-6, 1e-6},
		"sampled":   {[]string{"-sampled"}, "Converged", 1e-2, 1e-2},
		"preset":    {[]string{"-preset", "mnist"}, "IterationLimit", 3e-2, 1e-2},
	} {
		t.Run(name, func(t *testing.T) {
			m, result := trained(t, test.args...)
			if m.Status != test.status || math.Abs(float64(m.Objective)-digitsOptimum) > test.error || float64(m.Violation) > test.violation {
				t.Errorf("ended %s at %v, with violation %v", m.Status, m.Objective, m.Violation)
			}
			wantTrueScores(t, m)
			for _, word := range []string{"loss", "error rate", "multiplier", m.Status, fmt.Sprintf("%.6g", m.Objective), "The label is column 65", "try -max-error"} {
				if !strings.Contains(result.stdout, word) {
					t.Errorf("the report lacks %q:\n%s", word, result.stdout)
				}
			}
			if result.stderr != "" {
				t.Errorf("with no terminal, stderr holds %q", result.stderr)
			}
		})
	}
}

func TestRadiusAndBound(t *testing.T) {
	m, _ := trained(t, "-data", clouds(t, 90), "-radius", "2", "-bound", "0.8")
	if m.Status != "Converged" || fmt.Sprint(m.Classes) != "[ash elm oak]" {
		t.Fatalf("ended %s with classes %v", m.Status, m.Classes)
	}
	if norm, loss := floats.Norm(m.Weights[0], 2), float64(m.PerClass[1].Loss); math.Abs(norm-2) > 1e-9 || math.Abs(loss-0.8) > 1e-5 {
		t.Errorf("the norm is %v and the loss %v; want both at their limits", norm, loss)
	}
}

func TestInfeasibleBoundFailsAndKeepsItsModel(t *testing.T) {
	out := filepath.Join(t.TempDir(), "model.json")
	result := npc(t.Context(), "-data", clouds(t, 90), "-bound", "0.01", "-out", out)
	if m := readModel(t, out); result.code != exitFailed || m.Status != "Infeasible" || m.Violation < 0.5 || !strings.Contains(result.stderr, "raise -bound") {
		t.Errorf("ended %s with violation %v: %+v", m.Status, m.Violation, result)
	}
}

func TestPlotLeavesTheModelAlone(t *testing.T) {
	data, plot := clouds(t, 90), filepath.Join(t.TempDir(), "run.png")
	want, _ := trained(t, "-data", data)
	got, _ := trained(t, "-data", data, "-plot", plot)
	wantSameModel(t, got, want)
	content, _ := os.ReadFile(plot)
	if _, err := png.Decode(strings.NewReader(string(content))); err != nil {
		t.Error(err)
	}
}

func TestScoringTheTrainingFileRepeatsItsReport(t *testing.T) {
	data, folder := clouds(t, 90), t.TempDir()
	model, scores := filepath.Join(folder, "model.json"), filepath.Join(folder, "scores.json")
	npc(t.Context(), "-data", data, "-out", model)
	result := npc(t.Context(), "-data", data, "-model", model, "-out", scores)
	m := readModel(t, model)
	if want := formatScores(&m.Scores, nil); !strings.HasSuffix(result.stdout, want) {
		t.Errorf("got %+v, want\n%s", result, want)
	}
	if content, _ := os.ReadFile(scores); !strings.Contains(string(content), fmt.Sprint(m.Objective)) {
		t.Errorf("the scores lack the objective %v:\n%s", m.Objective, content)
	}
}

func TestScoringWithTheGoldenModel(t *testing.T) {
	// Scaled, the rows are (1, 0) and (0, 1), and both are oaks. The model calls the first an ash.
	data := save(t, "test.csv", "height;girth;kind\n30;0,5;oak\n10;2,5;oak\n")
	result := npc(t.Context(), "-data", data, "-model", "../../models/modelfile/testdata/model-v1.json")
	loss := (1/(1+math.Exp(-0.5)) + 1/(1+math.Exp(0.25))) / 2
	if want := fmt.Sprintf("ash 0 - - oak 2 %.6f 50.00%%", loss); !strings.Contains(strings.Join(strings.Fields(result.stdout), " "), want) {
		t.Errorf("got %+v, want %q", result, want)
	}
}

func TestMistakesAreRefusedBeforeTraining(t *testing.T) {
	data, folder := clouds(t, 9), t.TempDir()
	for _, test := range []struct {
		args []string
		code int
		want string
	}{
		{[]string{"-radius", "0"}, exitUsage, "-radius is 0"},
		{[]string{"-bound", "NaN"}, exitUsage, "-bound is NaN"},
		{[]string{"-preset", "cifar"}, exitUsage, "mnist or covtype"},
		{[]string{"-plot", "run.pdf"}, exitUsage, ".png or .svg"},
		{[]string{"-labels", data}, exitUsage, "needs -data"},
		{[]string{"-data", ""}, exitUsage, "-data is empty"},
		{[]string{"-model", data, "-sampled"}, exitUsage, "-sampled is for training"},
		{[]string{"-max-error", "5%"}, exitUsage, "from 0 to 1"},
		{[]string{"-max-error", "=0.1"}, exitUsage, "names no class"},
		{[]string{"-max-error", "0.1", "-bound", "1"}, exitUsage, "does not go with -max-error"},
		{[]string{"-max-error", "0.1", "-confidence", "1"}, exitUsage, "below 1"},
		{[]string{"-confidence", "0.9"}, exitUsage, "needs a limit"},
		{[]string{"-parity", "0.1"}, exitUsage, "need -group"},
		{[]string{"-group", "1"}, exitUsage, "needs -parity"},
		{[]string{"-hidden", "8,0"}, exitUsage, "from 1 up"},
		{[]string{"-label", ""}, exitUsage, "empty"},
		{[]string{"-predict", folder + "/p"}, exitUsage, "needs -model"},
		{[]string{"-data", data, "-max-error", "yew=0.1"}, exitFailed, `no class "yew"; the classes are ash, elm, oak`},
		{[]string{"-data", data, "-max-error", "oak=0.1,oak=0.2"}, exitFailed, "two rates"},
		{[]string{"-data", data, "-max-error", "oak=0.1", "-confidence", "0.9"}, exitFailed, "oak has 3 rows, but needs"},
		{[]string{"-data", data, "-model", "m", "-predict", data}, exitFailed, "same file"},
		{[]string{"-colour"}, exitUsage, "-colour"},
		{[]string{data}, exitUsage, "with -data"},
		{[]string{"-data", folder + "/none"}, exitFailed, "none"},
		{[]string{"-data", save(t, "bad.csv", "1,a\nx,b\n")}, exitFailed, "line 2"},
		{[]string{"-model", data}, exitFailed, "not a model"},
		{[]string{"-out", folder}, exitFailed, "is a folder"},
		{[]string{"-out", folder + "/none/model.json"}, exitFailed, "does not exist"},
		{[]string{"-data", data, "-out", data}, exitFailed, "same file"},
		{[]string{"-out", folder + "/a", "-checkpoint", folder + "/./a"}, exitFailed, "same file"},
		{[]string{"-checkpoint", data}, exitFailed, "not a checkpoint"},
	} {
		if result := npc(t.Context(), test.args...); result.code != test.code || result.stdout != "" || !strings.Contains(result.stderr, test.want) {
			t.Errorf("npc %v: got %+v, want code %d and %q", test.args, result, test.code, test.want)
		}
	}
	if left, _ := os.ReadDir(folder); len(left) > 0 {
		t.Errorf("files were left behind: %v", left)
	}
	if result := npc(t.Context(), "-h"); result.code != exitOK || !strings.Contains(result.stdout, "-checkpoint") {
		t.Errorf("npc -h: %+v", result)
	}
}
