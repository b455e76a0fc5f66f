package dataset

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
)

func TestDigits(t *testing.T) {
	set := Digits()
	rows, features := set.X.Dims()
	if rows != 1797 || features != 64 || strings.Join(set.Classes, "") != "0123456789" {
		t.Errorf("got %d by %d, classes %v", rows, features, set.Classes)
	}
	if got := set.X.At(0, 2); got != 5.0/16 || mat.Max(set.X) != 1 {
		t.Errorf("the third pixel is %v, and the greatest %v", got, mat.Max(set.X))
	}
}

func TestKeptRowsShareTheWholeFilesScalingAndClasses(t *testing.T) {
	// Only the last row shows that 1.500 is in thousands.
	const content = "-2;1.500;p;b\n0;?;q;a\n1;2.000;q;a\n2;2.500,0;p;c\n"
	whole, _ := mustLoad(t, Request{Group: "3"}, content)
	wantSet(t, whole, []float64{0, 0, 1, 0, 0.5, 0.5, 0, 1, 0.75, 0.5, 0, 1, 1, 1, 1, 0}, []int{1, 0, 0, 2})
	request := Request{Path: save(t, content), Group: "3", Keep: func(row int) bool { return row == 1 || row == 2 }}
	table := must(request.Read())
	part := must(table.Set())
	wantSet(t, part, []float64{0.5, 0.5, 0, 1, 0.75, 0.5, 0, 1}, []int{0, 0})
	if !reflect.DeepEqual(part.Schema, whole.Schema) || !slices.Equal(part.Groups, []int{1, 1}) || len(table.sparse.spans) != 2 || table.Rows() != 4 {
		t.Errorf("stored %d rows, with groups %v and %+v", len(table.sparse.spans), part.Groups, part.Schema)
	}

	request = Request{Path: save(t, idx("\x33\x00\x66\x01\xff\x00", 3, 2)), LabelsPath: save(t, idx("\x01\x02\x03", 3)), Keep: func(row int) bool { return row != 1 }}
	wantSet(t, must(request.Load()), []float64{0.2, 0, 1, 0}, []int{0, 2})
}

func TestTestFilesFollowTheSchema(t *testing.T) {
	const oneBased, zeroBased, named = "0 1:1\n1 3:1\n", "0 0:1\n1 2:1\n", "a,b,c,y\n0,0,0,0\n2,4,8,1\n"
	for name, test := range map[string]struct {
		train, test string
		want        []float64
		note, err   string
	}{
		"narrower":             {train: oneBased, test: "1 2:5", want: []float64{0, 5, 0}},
		"wider":                {train: oneBased, test: "1 2:5 9:1", want: []float64{0, 5, 0}, note: "4 to 9"},
		"zero-based test":      {train: oneBased, test: "1 0:5 2:1", want: []float64{5, 0, 1}, note: "moved up"},
		"one-based test":       {train: zeroBased, test: "1 1:5 3:1", want: []float64{5, 0, 1}, note: "moved down"},
		"no index 0":           {train: zeroBased, test: "1 1:5", want: []float64{0, 5, 0}, note: "never uses"},
		"training's range":     {train: named, test: "4,-4,4,1", want: []float64{2, -1, 0.5}},
		"shifted zeros":        {train: "-1,-2,-4,0\n1,2,4,1", test: "0,1,0,1", want: []float64{0.5, 0.75, 0.5}},
		"another format":       {train: named, test: "1 2:2", want: []float64{0, 0.5, 0}},
		"both ends":            {train: oneBased, test: "1 0:5 3:1", err: "from 0 to 3"},
		"fewer columns":        {train: named, test: "1,2,1", err: "3 columns…needs 3 and a label"},
		"another order":        {train: named, test: "y,B,extra,a,c\n1,1,x,2,4", want: []float64{1, 0.25, 0.5}},
		"one renamed":          {train: named, test: "b,a,sea,y\n1,2,3,1", err: `lacks the model's column 3 ("c")`},
		"label renamed":        {train: named, test: "b,truth,a,c\n1,1,2,4", want: []float64{1, 0.25, 0.5}},
		"all renamed":          {train: named, test: "p,q,r,s\n2,1,4,1", want: []float64{1, 0.25, 0.5}, note: "taken in order"},
		"no label":             {train: named, test: "a,b,c\n1,2,3", err: "no column for the label"},
		"a gap":                {train: named, test: "2,,4,1", want: []float64{1, 0.5, 0.5}, note: "1 in column 2"},
		"a word":               {train: named, test: "2,1,4,1\n2,x,4,1", err: `line 2, column 2…"x" is not a number`},
		"label first":          {train: "y,a,label\n5,0,0\n7,2,1", test: "label,a,y\n1,1,7", want: []float64{1, 0.5}},
		"new text":             {train: trees, test: "20,peat,no,oak", want: []float64{0.5, 0, 0, 0, 1, 0}, note: `"peat" in column 2`},
		"title and full stops": {train: trees, test: "|1x3 Cross validator\n30, ?, yes, oak.\n", want: []float64{1, 1, 0, 0, 0, 1}},
		"numbers as text":      {train: "2,a\n0,b\nmore,a\nmore,b", test: "0.0,b", want: []float64{1, 0, 0}},
		"text as pairs":        {train: trees, test: "1 1:1", err: "columns of text"},
		"new class":            {train: oneBased, test: "1 1:1\n-1 1:1", err: `line 2…"-1" is not among`},
	} {
		t.Run(name, func(t *testing.T) {
			model, _ := mustLoad(t, Request{}, test.train)
			set, notes, err := load(Request{Model: model.Schema}, test.test)
			if test.err != "" {
				wantError(t, err, test.err)
				return
			}
			if err != nil {
				t.Fatal(err)
			}
			wantSet(t, set, test.want, []int{1})
			if !strings.Contains(notes, test.note) || (notes == "") != (test.note == "") {
				t.Errorf("the notes are %q, want %q", notes, test.note)
			}
		})
	}
}

func TestAnyNumberOfNewTextsIsScored(t *testing.T) {
	model, _ := mustLoad(t, Request{}, trees)
	content := lines("", 2*maxCategories, func(i int) string { return fmt.Sprintf("10,soil %d,no,oak", i) }) + "\n10,?,no,oak\n10,sand,no,oak"
	set, _ := mustLoad(t, Request{Model: model.Schema}, content)
	if rows := 2*maxCategories + 2; mat.Sum(set.X) != float64(rows+2) || set.X.At(rows-2, 1) != 1 || set.X.At(rows-1, 3) != 1 {
		t.Errorf("the features add up to %v in %d rows", mat.Sum(set.X), rows)
	}
}
