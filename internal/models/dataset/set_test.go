package dataset

import (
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

func TestShardsShareScalingAndClasses(t *testing.T) {
	table := read(t, "-2,10,7,b\n0,20,7,a\n2,30,7,c\n")
	schema := must(table.Fit())
	wantSet(t, must(schema.Apply(table, 0, 1)), []float64{0, 0, 0, 0.5, 0.5, 0, 1, 1, 0}, []int{1, 0, 2})
	wantSet(t, must(schema.Apply(table, 1, 2)), []float64{0.5, 0.5, 0}, []int{0})

	table = must(Read(save(t, idx("\x33\x66\xff", 3, 1)), save(t, idx("\x01\x02\x03", 3))))
	wantSet(t, must(must(table.Fit()).Apply(table, 0, 2)), []float64{0.2, 1}, []int{0, 2})
}

func TestTestFilesFollowTheSchema(t *testing.T) {
	const oneBased, zeroBased, named = "0 1:1\n1 3:1\n", "0 0:1\n1 2:1\n", "a,b,c,y\n0,0,0,0\n2,4,8,1\n"
	for name, test := range map[string]struct {
		train, test string
		want        []float64
		note, err   string
	}{
		"narrower":         {train: oneBased, test: "1 2:5", want: []float64{0, 5, 0}},
		"wider":            {train: oneBased, test: "1 2:5 9:1", want: []float64{0, 5, 0}, note: "4 to 9"},
		"zero-based test":  {train: oneBased, test: "1 0:5 2:1", want: []float64{5, 0, 1}, note: "moved up"},
		"one-based test":   {train: zeroBased, test: "1 1:5 3:1", want: []float64{5, 0, 1}, note: "moved down"},
		"no index 0":       {train: zeroBased, test: "1 1:5", want: []float64{0, 5, 0}, note: "never uses"},
		"training's range": {train: named, test: "4,-4,4,1", want: []float64{2, -1, 0.5}},
		"shifted zeros":    {train: "-1,-2,-4,0\n1,2,4,1", test: "0,1,0,1", want: []float64{0.5, 0.75, 0.5}},
		"another format":   {train: named, test: "1 2:2", want: []float64{0, 0.5, 0}},
		"both ends":        {train: oneBased, test: "1 0:5 3:1", err: "from 0 to 3"},
		"fewer columns":    {train: named, test: "1,2,1", err: "2 features…has 3"},
		"another order":    {train: named, test: "b,a,c,y\n1,2,3,1", err: `feature 1 is "b"`},
		"new class":        {train: oneBased, test: "1 1:1\n-1 1:1", err: `line 2…"-1" is not among`},
	} {
		t.Run(name, func(t *testing.T) {
			table := read(t, test.test)
			set, err := must(read(t, test.train).Fit()).Apply(table, 0, 1)
			if test.err != "" {
				wantError(t, err, test.err)
				return
			}
			if err != nil {
				t.Fatal(err)
			}
			wantSet(t, set, test.want, []int{1})
			if notes := strings.Join(table.Notes, "\n"); !strings.Contains(notes, test.note) || (notes == "") != (test.note == "") {
				t.Errorf("the notes are %q, want %q", notes, test.note)
			}
		})
	}
}
