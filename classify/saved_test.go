package classify_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mlalm-go/mlalm/classify"
)

const goldenModels = "../internal/models/modelfile/testdata/"

func ExampleLoad() {
	model, err := classify.Load(goldenModels + "model-v2.json") // from npc -out
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(model.Predict(map[string]string{"height": "20", "soil": "clay"}))
	fmt.Println(model.Predict(map[string]string{"height": "NA", "soil": "sand"}))
	fmt.Println(model.Predict(map[string]string{"height": "20"}))
	// Output:
	// -1 <nil>
	// +1 <nil>
	//  classify: the row lacks column "soil"
}

func TestSavedReadsVersion1(t *testing.T) {
	model, err := classify.Load(goldenModels + "model-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	// Scaled, the rows are (1, 0) and (0, 1).
	for want, row := range map[string]map[string]string{"ash": {"height": "30", "girth": "0.5"}, "oak": {"1": "10", "2": "2.5"}} {
		if got, err := model.Predict(row); got != want || err != nil {
			t.Errorf("%v gives %q and %v, want %q", row, got, err, want)
		}
	}
}

func TestSavedRefusesWhatIsNoModel(t *testing.T) {
	golden, err := os.ReadFile(goldenModels + "model-v2.json")
	path := filepath.Join(t.TempDir(), "model.json")
	if err != nil || os.WriteFile(path, []byte(strings.Replace(string(golden), "-1.5,", "", 1)), 0o600) != nil {
		t.Fatal("the model could not be copied")
	}
	if _, err := classify.Load(path); err == nil || !strings.Contains(err.Error(), "4 Weights") {
		t.Errorf("with a weight missing, got %v", err)
	}
	if _, err := new(classify.Saved).Predict(nil); err == nil {
		t.Error("the zero value predicts")
	}
}
