package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mlalm-go/mlalm/classify"
)

type person = map[string]string

// applicants saves a table with an id, text, gaps and its label in the middle. Men earn more in it.
func applicants(t *testing.T, rows int) (path string, people []person) {
	random, text := rand.New(rand.NewPCG(5, 6)), "id,hours,income,sex,job\n"
	for i := range rows {
		sex, job, hours := random.IntN(2), random.IntN(3), random.NormFloat64()
		p := person{"hours": fmt.Sprintf("%.1f", 40+5*hours), "income": "<=50K", "sex": []string{"F", "M"}[sex], "job": []string{"clerk", "?", "smith"}[job]}
		if 2*hours+1.5*float64(sex)+float64(job)+random.NormFloat64() > 2.5 {
			p["income"] = ">50K"
		}
		if i%25 == 7 {
			p["hours"] = "NA"
		}
		people, text = append(people, p), text+fmt.Sprintf("%d,%s,%s,%s,%s\n", i+1, p["hours"], p["income"], p["sex"], p["job"])
	}
	return save(t, "applicants.csv", text), people
}

// modelPath trains a model, which must succeed, and returns its file.
func modelPath(t *testing.T, args ...string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "model.json")
	if result := npc(t.Context(), append(args, "-out", path)...); result.code != exitOK {
		t.Fatalf("npc %v: %+v", args, result)
	}
	return path
}

func predicted(t *testing.T, model, data string) []string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "labels")
	if result := npc(t.Context(), "-model", model, "-data", data, "-predict", path); result.code != exitOK {
		t.Fatalf("%+v", result)
	}
	content, _ := os.ReadFile(path)
	return strings.Fields(string(content))
}

// shareGiven returns the share of some people who are given a label.
func shareGiven(label string, people []person, labels []string, among func(person) bool) float64 {
	var given, all float64
	for i, p := range people {
		if among(p) {
			if all++; labels[i] == label {
				given++
			}
		}
	}
	return given / all
}

func gapOf(people []person, labels []string, onlyRich bool) float64 {
	rate := func(sex string) float64 {
		return shareGiven(">50K", people, labels, func(p person) bool { return p["sex"] == sex && (!onlyRich || p["income"] == ">50K") })
	}
	return math.Abs(rate("M") - rate("F"))
}

func TestLimitsHoldForThePredictions(t *testing.T) {
	data, people := applicants(t, 600)
	missed := func(class string) func([]string) float64 {
		return func(labels []string) float64 {
			return 1 - shareGiven(class, people, labels, func(p person) bool { return p["income"] == class })
		}
	}
	for flags, rate := range map[string]func([]string) float64{
		"-max-error >50K=0.05":                      missed(">50K"),
		"-max-error <=50K=0.05,0.9 -hidden 4":       missed("<=50K"),
		"-group sex -parity 0.05":                   func(labels []string) float64 { return gapOf(people, labels, false) },
		"-group 4 -ignore sex,id -opportunity 0.05": func(labels []string) float64 { return gapOf(people, labels, true) },
	} {
		t.Run(flags, func(t *testing.T) {
			model := modelPath(t, append(strings.Fields(flags), "-data", data, "-label", "income")...)
			m, labels := readModel(t, model), predicted(t, model, data)
			if got := rate(labels); got > 0.05+1e-12 || math.Abs(got-float64(m.Limits[0].Value)) > 1e-12 || m.Status != statusTrained || m.ErrorRate > 0.25 {
				t.Errorf("the rate is %v; the model says %s, %+v", got, m.Status, m.Scores)
			}
			if result := npc(t.Context(), "-model", model, "-data", data); !strings.Contains(result.stdout, percent(m.Limits[0].Value)+"    yes") {
				t.Errorf("scoring does not repeat the limit's %v: %+v", m.Limits[0].Value, result)
			}
			wantSameFromGo(t, model, people, labels)
		})
	}
}

func wantSameFromGo(t *testing.T, model string, rows []person, labels []string) {
	t.Helper()
	saved, err := classify.Load(model)
	if err != nil {
		t.Fatal(err)
	}
	for i, row := range rows {
		if got, err := saved.Predict(row); got != labels[i] || err != nil {
			t.Fatalf("%v: package classify gives %q and %v, and npc %q", row, got, err, labels[i])
		}
	}
}

func TestPredictionsNeedNoLabelsAndKeepTheirSpelling(t *testing.T) {
	model := modelPath(t, "-radius", "9", "-bound", "0.1", "-data", save(t, "train", "+1 1:1\n-1.0 2:1\n1 1:2\n"))
	labels := predicted(t, model, save(t, "test", "2:1\n1:3\n"))
	if !slices.Equal(labels, []string{"-1.0", "+1"}) {
		t.Fatalf("got %v", labels)
	}
	wantSameFromGo(t, model, []person{{"2": "1"}, {"1": "3"}}, labels)
}

func TestImpossibleLimitsAreNamedAndKeepTheirModel(t *testing.T) {
	data, _ := applicants(t, 200)
	out, plot := filepath.Join(t.TempDir(), "model.json"), filepath.Join(t.TempDir(), "run.svg")
	result := npc(t.Context(), "-data", data, "-label", "3", "-max-error", "0.001", "-out", out, "-plot", plot)
	if m := readModel(t, out); result.code != exitFailed || m.Status != "Infeasible" || m.Violation <= 0 || !strings.Contains(result.stderr, "the error of class") {
		t.Errorf("ended %s with violation %v: %+v", m.Status, m.Violation, result)
	}
	if content, _ := os.ReadFile(plot); !strings.Contains(string(content), "above its limit") {
		t.Errorf("the plot holds %.200q", content)
	}
}
