package dataset

import (
	"archive/tar"
	"fmt"
	"io"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/mlalm-go/mlalm/internal/models/features"
)

func TestLIBSVM(t *testing.T) {
	for name, content := range map[string]string{
		"plain":      "1 1:0.5 3:-2\n-1 2:4\n1\n",
		"zero-based": "1 0:0.5 2:-2\n-1 1:4\n1\n",
		"saved":      gzipped("\ufeff# a, b: c\r\n+1 qid:7 1:.5\t 3:-2e0 # d\r\n\r\n-1.0 qid:7 2:4 3:0 \r\n1.0"),
	} {
		t.Run(name, func(t *testing.T) {
			set, err := Load(save(t, content), "")
			if err != nil {
				t.Fatal(err)
			}
			wantSet(t, set, []float64{0.5, 0, -2, 0, 4, 0, 0, 0, 0}, []int{1, 0, 1})
		})
	}
}

func TestBrokenLIBSVMNamesLineAndCause(t *testing.T) {
	for line, want := range map[string]string{
		"1 5:1 2:1":         "increasing order",
		"1 2:1 2:1":         "increasing order",
		"cat 1:1":           `"cat" is not a number`,
		"1,0 1:1":           "multilabel",
		" 2:1 3:1":          "no label",
		"1 1:1 7":           "not an index:value pair",
		"1 -1:1":            "not a whole number",
		"1 1:nan":           "not a finite number",
		"1 1:":              "not a finite number",
		"1 1099511627776:1": "past the limit",
	} {
		_, err := Load(save(t, "# note\n0 1:1\n"+line+"\n"), "")
		wantError(t, err, "line 3…"+want)
	}
}

func TestIDX(t *testing.T) {
	images, labels := idx("\x00\xff\x33\x00\x00\x66", 3, 1, 2), idx("\x0a\x02\x0a", 3)
	set, err := Load(save(t, gzipped(images)), save(t, labels))
	if err != nil {
		t.Fatal(err)
	}
	wantSet(t, set, []float64{0, 1, 0.2, 0, 0, 0.4}, []int{1, 0, 1})

	for want, files := range map[string][2]string{
		"swapped":               {labels, images},
		"images, not labels":    {images, images},
		"2 labels for 3 images": {images, idx("ab", 2)},
		"not in the IDX format": {images, "1\n2\n1\n"},
		"its own labels":        {clean, labels},
		"cut short after 1":     {idx("a", 60000, 28, 28), labels},
		"holds more":            {images + "a", labels},
		"header is cut short":   {images[:9], labels},
		"past the limit":        {idx("a", math.MaxUint32, math.MaxUint32, math.MaxUint32), labels},
		"no data":               {idx("", 3, 0), labels},
		"only unsigned bytes":   {"\x00\x00\x0d" + images[3:], labels},
	} {
		_, err := Load(save(t, files[0]), save(t, files[1]))
		wantError(t, err, want)
	}
	_, err = Load(save(t, images), "")
	wantError(t, err, "labels file")
}

func TestOtherFilesAreNamed(t *testing.T) {
	packed := gzipped(clean)
	var archive strings.Builder
	if err := tar.NewWriter(&archive).WriteHeader(&tar.Header{Name: "wine.csv"}); err != nil {
		t.Fatal(err)
	}
	for content, want := range map[string]string{
		packed[:len(packed)-12]:             "cut short",
		packed[:len(packed)-8] + "12345678": "damaged",
		gzipped(packed):                     "packed twice",
		gzipped(archive.String()):           "tar archive",
		"@relation r\n@attribute a real\n@attribute b real\n@data\n{0 1}": "line 5…sparse form",
		"@relation r\n@attribute a\n":                                     "line 2…a name and a type",
		"@relation r\n@attribute a real\n":                                "no line @data",
		"PK\x03\x04abc":                                                   "spreadsheet",
		strings.Repeat("\x01\x02\x00\x00a", 9):                            "neither text",
	} {
		_, err := Load(save(t, content), "")
		wantError(t, err, want)
	}
	_, err := Load(t.TempDir(), "")
	wantError(t, err, "read")
}

// endless repeats its text for ever.
type endless struct {
	text string
	sent int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.text[e.sent%len(e.text):])
	e.sent += n
	return n, nil
}

func TestEndlessFilesAreRefused(t *testing.T) {
	if testing.Short() {
		t.Skip("reads about 100 MiB")
	}
	for want, text := range map[string]string{
		"inflates":         gzipped(strings.Repeat("1,"+strings.Repeat("a", 100)+"\n", 1<<14)),
		"line 1 is longer": strings.Repeat("1,", 1<<15),
	} {
		_, err := parse(&endless{text: text})
		wantError(t, err, want)
	}
	var classes strings.Builder
	for i := range maxClasses + 1 {
		fmt.Fprintf(&classes, "1,%d\n", i)
	}
	_, err := parse(io.MultiReader(strings.NewReader(classes.String()), &endless{text: "1,1\n"}))
	wantError(t, err, "line 1001…different labels")
}

func TestLimitsActBeforeTheMemoryIsTaken(t *testing.T) {
	if testing.Short() {
		t.Skip("reads a line of 20 MB")
	}
	line := strings.Repeat("1,", 10<<20) + "a\n"
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, _, err := load(Request{}, line)
	runtime.ReadMemStats(&after)
	wantError(t, err, "line 1…more than 1048576 columns")
	if taken := after.TotalAlloc - before.TotalAlloc; taken > 5*uint64(len(line)) {
		t.Errorf("a line of %d bytes took %d", len(line), taken)
	}
}

func TestUnusedIndicesTakeNoWeights(t *testing.T) {
	const far = "0 2:1\n1 5:2 1048576:3\n"
	set, _ := mustLoad(t, Request{}, far)
	wantSet(t, set, []float64{1, 0, 0, 0, 2, 3}, []int{0, 1})
	test, _ := mustLoad(t, Request{Model: set.Schema}, "1 1:9 5:4 6:9 1048576:7\n")
	wantSet(t, test, []float64{0, 4, 7}, []int{1})
	if set, _ = mustLoad(t, Request{Literal: true}, far); set.Features != 1<<20 {
		t.Errorf("taken literally, there are %d features", set.Features)
	}
}

func TestLIBSVMGroupsAndIgnoredIndices(t *testing.T) {
	const content = "-1 1:4 2:1\n+1 1:5 3:6\n"
	set, _ := mustLoad(t, Request{Group: "2", Ignore: []string{"2"}}, content)
	if wantSet(t, set, []float64{4, 0, 5, 6}, []int{0, 1}); fmt.Sprint(set.Groups, set.GroupNames, set.Spellings) != "[1 0] [0 1] [-1 +1]" {
		t.Errorf("got %+v and %+v", set, set.Schema)
	}
	test, _ := mustLoad(t, Request{Model: set.Schema, LabelsOptional: true}, "3:1\n2:1\n")
	if test.Labels != nil || fmt.Sprint(test.Groups) != "[0 1]" || test.X.At(0, 1) != 1 {
		t.Errorf("without labels, got %+v", test)
	}
	for want, request := range map[string]Request{"label is first": {Label: "1"}, "no names": {Group: "sex"}, "greatest index is 3": {Ignore: []string{"4"}}} {
		_, _, err := load(request, content)
		wantError(t, err, want)
	}
}

func TestClassesAreSorted(t *testing.T) {
	for labels, want := range map[string][]string{
		"10 9 -1 +9 9.0":  {"-1", "9", "10"},
		"10 9 b a A":      {"10", "9", "A", "a", "b"},
		"-0 0 1e0 None x": {"0", "1", "None", "x"},
	} {
		schema, err := read(t, "1,"+strings.ReplaceAll(labels, " ", "\n1,")).fit()
		if err != nil || !slices.Equal(schema.Classes, want) {
			t.Errorf("%s gives %v and %v, want %v", labels, schema, err, want)
		}
	}
}

func FuzzText(f *testing.F) {
	for _, seed := range []string{clean, trees, arff, gzipped(body), "t\n;a;b\n0;1.234;x\n1;0,5;y\n", "1 qid:1 0:2 5:1 # c\n2 1:1\n", "\xff\xfe1\x00,\x002\x00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, content string) {
		if table, err := parse(strings.NewReader(content)); err == nil && table.Format != features.IDX {
			checkUsable(t, table)
		}
	})
}

// FuzzScoring holds a table to the features of a model, whatever its columns.
func FuzzScoring(f *testing.F) {
	f.Add(trees, "kind,soil,height,wet\noak,peat,,no\n")
	f.Add(arff, "1,'a b',2\n")
	f.Add("1 1:1\n2 3:1\n", "0:1 2:1")
	f.Fuzz(func(t *testing.T, training, test string) {
		if strings.HasPrefix(training, "\x00") { // IDX needs a second file
			return
		}
		model, _, err := load(Request{}, training)
		if err != nil {
			return
		}
		set, _, err := load(Request{Model: model.Schema, LabelsOptional: true}, test)
		if err != nil {
			return
		}
		rows, _ := set.X.Dims()
		for i := range rows {
			set.X.DoRowNonZero(i, func(_, j int, v float64) {
				if j >= model.Features || math.IsNaN(v) {
					t.Fatalf("entry (%d, %d) of %d features is %v", i, j, model.Features, v)
				}
			})
		}
	})
}

func FuzzIDX(f *testing.F) {
	f.Add(idx("abcd", 2, 1, 2), idx("01", 2))
	f.Fuzz(func(t *testing.T, images, labels string) {
		table, err := parse(strings.NewReader(images))
		if err == nil && table.Format == features.IDX && table.readIDXLabels(strings.NewReader(labels)) == nil {
			checkUsable(t, table)
		}
	})
}

// checkUsable holds any table that is accepted for training to its scaling.
func checkUsable(t *testing.T, table *Table) {
	set, err := table.Set()
	if err != nil {
		return
	}
	for i := range set.Labels {
		set.X.DoRowNonZero(i, func(_, j int, v float64) {
			if math.IsNaN(v) || math.IsInf(v, 0) || (table.Format != features.LIBSVM && (v < 0 || v > 1)) {
				t.Fatalf("entry (%d, %d) is %v", i, j, v)
			}
		})
	}
}
