package dataset

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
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
		_, err := Read(save(t, "# note\n0 1:1\n"+line+"\n"), "")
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
		_, err := Read(save(t, files[0]), save(t, files[1]))
		wantError(t, err, want)
	}
	_, err = Read(save(t, images), "")
	wantError(t, err, "labels file")
}

func TestOtherFilesAreNamed(t *testing.T) {
	packed := gzipped(clean)
	for content, want := range map[string]string{
		packed[:len(packed)-12]:                "cut short",
		packed[:len(packed)-8] + "12345678":    "damaged",
		gzipped(packed):                        "packed twice",
		"PK\x03\x04abc":                        "spreadsheet",
		strings.Repeat("\x01\x02\x00\x00a", 9): "neither text",
	} {
		_, err := Read(save(t, content), "")
		wantError(t, err, want)
	}
	_, err := Read(t.TempDir(), "")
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

func TestClassesAreSorted(t *testing.T) {
	for labels, want := range map[string][]string{
		"10 9 -1 +9 9.0":  {"-1", "9", "10"},
		"10 9 b a A":      {"10", "9", "A", "a", "b"},
		"-0 0 1e0 None x": {"0", "1", "None", "x"},
	} {
		schema, err := read(t, "1,"+strings.ReplaceAll(labels, " ", "\n1,")).Fit()
		if err != nil || !slices.Equal(schema.Classes, want) {
			t.Errorf("%s gives %v and %v, want %v", labels, schema, err, want)
		}
	}
}

func FuzzText(f *testing.F) {
	for _, seed := range []string{clean, gzipped(body), "t\n;a;b\n0;1.234;x\n1;0,5;y\n", "1 qid:1 0:2 5:1 # c\n2 1:1\n", "\xff\xfe1\x00,\x002\x00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, content string) {
		if table, err := parse(strings.NewReader(content)); err == nil && table.Format != IDX {
			checkUsable(t, table)
		}
	})
}

func FuzzIDX(f *testing.F) {
	f.Add(idx("abcd", 2, 1, 2), idx("01", 2))
	f.Fuzz(func(t *testing.T, images, labels string) {
		table, err := parse(strings.NewReader(images))
		if err == nil && table.Format == IDX && table.readIDXLabels(strings.NewReader(labels)) == nil {
			checkUsable(t, table)
		}
	})
}

// checkUsable holds any table that is accepted for training to its scaling.
func checkUsable(t *testing.T, table *Table) {
	schema, err := table.Fit()
	if err != nil {
		return
	}
	set, err := schema.Apply(table, 0, 1)
	if err != nil {
		t.Fatal(err)
	}
	for i := range set.Labels {
		set.X.DoRowNonZero(i, func(_, j int, v float64) {
			if math.IsNaN(v) || math.IsInf(v, 0) || (table.Format != LIBSVM && (v < 0 || v > 1)) {
				t.Fatalf("entry (%d, %d) is %v", i, j, v)
			}
		})
	}
}
