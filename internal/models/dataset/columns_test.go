package dataset

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/mlalm-go/mlalm/internal/models/features"
)

const (
	trees = "height,soil,wet,kind\n10,clay,yes,ash\nNA,sand,no,oak\n30,?,no,oak\n20,clay,yes,ash\n"
	arff  = "@relation r\n@attribute size real\n@attribute \"the site\" {'a b','c, d'}\n@attribute grade {1,2}\n@attribute class {x,y}\n" +
		"@data\n1,'a b',1,x\n?, \"c, d\" ,2.0,y\n3,'a b',2,y\n"
)

// lines returns a table of so many rows, from a header and each row's cells.
func lines(header string, rows int, row func(i int) string) string {
	var b strings.Builder
	b.WriteString(header)
	for i := range rows {
		b.WriteString("\n" + row(i))
	}
	return b.String()
}

func rolesOf(s *features.Schema) (roles string) {
	for _, c := range s.Inputs {
		roles += string(c.Role[0])
	}
	return roles
}

func TestTextIsEncodedAndGapsAreFilled(t *testing.T) {
	set, notes := mustLoad(t, Request{}, trees)
	wantSet(t, set, []float64{0, 0, 1, 0, 0, 1, 0.5, 0, 0, 1, 1, 0, 1, 1, 0, 0, 1, 0, 0.5, 0, 1, 0, 0, 1}, []int{0, 1, 1, 0})
	if fmt.Sprint(set.Names) != "[height soil=? soil=clay soil=sand wet=no wet=yes]" || !strings.Contains(notes, `mean: 1 in column 1 ("height")`) {
		t.Errorf("the names are %v, and the notes %q", set.Names, notes)
	}
	set, _ = mustLoad(t, Request{}, arff)
	if wantSet(t, set, []float64{0, 1, 0, 1, 0, 0.5, 0, 1, 0, 1, 1, 1, 0, 0, 1}, []int{0, 1, 1}); set.Names[2] != "the site=c, d" {
		t.Errorf("the names are %q", set.Names)
	}
}

func TestColumnsGetTheirRoles(t *testing.T) {
	const rows = 40
	each := func(header, format string) string { // of a counter, a scattered key, a measurement and a class
		return lines(header, rows, func(i int) string {
			return strings.NewReplacer("COUNT", fmt.Sprint(i+1), "KEY", fmt.Sprint(100000+i*7919%1000), "SIZE", fmt.Sprint(i*i%1009, ".5"), "CLASS", fmt.Sprint(i%3)).Replace(format)
		})
	}
	for name, test := range map[string]struct {
		content     string
		request     Request
		roles, note string
		err         string
	}{
		"label first":           {content: each("", "CLASS,SIZE,KEY"), err: "40 different labels…-label 1…-label 3"},
		"label first, named":    {content: each("", "CLASS,SIZE,KEY"), request: Request{Label: "1"}, roles: "lnn"},
		"label last, insisted":  {content: each("", "CLASS,SIZE,KEY"), request: Request{Label: "3"}, roles: "nnl", note: "no other row"},
		"label first or last":   {content: each("", "CLASS,SIZE,CLASS"), roles: "nnl", note: "add -label 1"},
		"label second":          {content: each("id,state,size", "KEY,sCLASS,SIZE"), err: "measurements…-label state"},
		"label second, named":   {content: each("id,state,size", "KEY,sCLASS,SIZE"), request: Request{Label: "State"}, roles: "iln", note: `column 1 ("id") is an id`},
		"counter":               {content: each("", "COUNT,SIZE,CLASS"), roles: "inl", note: "is an id"},
		"counter, literally":    {content: each("", "COUNT,SIZE,CLASS"), request: Request{Literal: true}, roles: "nnl"},
		"counter alone":         {content: each("", "COUNT,CLASS"), roles: "nl"},
		"names":                 {content: each("", "KEY_ECOLI  SIZE   cCLASS"), roles: "inl", note: "is an id"},
		"named id further in":   {content: each("size,userId,y", "SIZE,KEY,CLASS"), roles: "nil", note: "is an id"},
		"id that repeats":       {content: each("size,shop_id,y", "SIZE,CLASS,CLASS"), roles: "nnl"},
		"key that may be an id": {content: each("", "KEY,SIZE,CLASS"), roles: "nnl", note: "add -ignore 1"},
		"ignored":               {content: each("a,b,c,d", "KEY,SIZE,CLASS,tKEY"), request: Request{Ignore: []string{"1", "d"}}, roles: "inli"},
		"free text":             {content: each("a,remark,y", "SIZE,no. KEY,CLASS"), err: `column 2 ("remark") has 40 different texts…-ignore 2`},
		"words alone":           {content: each("a,b,y", "pCLASS,q,cCLASS"), roles: "ttl", note: "line 1 is read as a header"},
		"words, no header":      {content: each("", "pCLASS,q,cCLASS"), roles: "ttl", note: "3 for column 1"},
		"two cases":             {content: trees + each("", "SIZE,Clay,no,oak"), roles: "nttl", note: `"Clay" and "clay" in column 2`},
		"numbered names":        {content: each("label,0,1", "CLASS,SIZE,SIZE"), request: Request{Label: "label"}, roles: "lnn", note: "read as a header"},
		"a year as a name":      {content: each("a,b,2020,y", "pCLASS,q,SIZE,cCLASS"), roles: "ttnl", note: "read as a header"},
		"first row missing":     {content: "1,?,?" + each("", "CLASS,SIZE,SIZE"), request: Request{Label: "1"}, roles: "lnn", note: "1 in column 2"},
		"phrases":               {content: each("2024 survey\na,b,y", "Grade CLASS north,q,cCLASS"), roles: "ttl", note: "3 for column 1"},
		"last mostly empty":     {content: each("y,a,b", "CLASS,SIZE,") + "\n1,2,7\n" + each("", "CLASS,SIZE,"), request: Request{Label: "y"}, roles: "lnn", note: "80 in column 3"},
		"no such name":          {content: trees, request: Request{Label: "sort"}, err: "-label sort…height, soil"},
		"no such number":        {content: trees, request: Request{Ignore: []string{"5"}}, err: "-ignore 5…from 1 to 4"},
		"two of a name":         {content: each("a,a,y", "SIZE,SIZE,CLASS"), request: Request{Group: "a"}, err: "columns 1 and 2"},
		"label ignored":         {content: trees, request: Request{Label: "1", Ignore: []string{"height"}}, err: "both name column 1"},
		"label as group":        {content: trees, request: Request{Group: "kind"}, err: "which is the label"},
		"all ignored":           {content: trees, request: Request{Ignore: []string{"1", "2", "3"}}, err: "no feature"},
		"too many groups":       {content: lines("", 200, func(i int) string { return fmt.Sprint(i*i, ",", i%2) }), request: Request{Group: "1"}, err: "too many for groups"},
	} {
		t.Run(name, func(t *testing.T) {
			set, notes, err := load(test.request, test.content)
			if test.err != "" {
				wantError(t, err, test.err)
			} else if err != nil {
				t.Error(err)
			} else if got := rolesOf(set.Schema); got != test.roles || len(set.Labels) < rows || !strings.Contains(notes, test.note) || (notes == "") != (test.note == "") {
				t.Errorf("got %s for %d rows, with the notes %q", got, len(set.Labels), notes)
			}
		})
	}
}

func TestEndlessFreeTextIsRefusedAtOnce(t *testing.T) {
	start := lines("size,remark,y", 5000, func(i int) string { return fmt.Sprintf("%d.5,remark no. %d,%d", i%7, i, i%2) })
	_, err := parse(io.MultiReader(strings.NewReader(start), &endless{text: "\n1,a,1"}))
	wantError(t, err, `line 1002, column 2 ("remark")…-ignore 2`)
}

func TestRowsToPredictNeedNoLabels(t *testing.T) {
	model, _ := mustLoad(t, Request{Label: "y"}, "id,y,size\n7,a,0\n9,b,4\n")
	for content, labels := range map[string][]int{
		"size\n1\n": nil, "1\n": nil, "id,size\n3,1\n": nil, "3,1\n": nil, "3,,1\n": nil, "3,?,1\n": nil, "y,size\nc,1\n": nil,
		"b,1\n": {1}, "3,b,1\n": {1},
	} {
		set, _, err := load(Request{Model: model.Schema, LabelsOptional: true}, content)
		if err != nil || !slices.Equal(set.Labels, labels) || !mat.Equal(set.X, mat.NewDense(1, 1, []float64{0.25})) {
			t.Errorf("%q gives %+v and %v", content, set, err)
		}
	}
}

// The schema's own encoding of a row is the naive twin of the reader's.
func TestAnyMixedTableIsReadAsItsCells(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		separator := rapid.SampledFrom([]string{",", ", ", ";", "\t", "|"}).Draw(t, "separator")
		kinds := [][]string{{"0", "1.5", "-3", "12"}, {"7", "0.25", "NA", ""}, {"red", "dark blue", "?"}, {"0", "2", "more"}, {"true", "false"}}
		columns := rapid.SliceOfN(rapid.SampledFrom(kinds), 1, 4).Draw(t, "columns")
		label := rapid.IntRange(0, len(columns)).Draw(t, "label")
		columns = slices.Insert(columns, label, []string{"no", "yes"})
		var text string
		if rapid.Bool().Draw(t, "header") {
			text = strings.Join([]string{"a", "b", "c", "d", "e"}[:len(columns)], separator) + "\n"
		}
		offsets := rapid.SliceOfN(rapid.IntRange(0, 3), len(columns), len(columns)).Draw(t, "offsets")
		rows := make([]map[string]string, rapid.IntRange(8, 30).Draw(t, "rows"))
		for i := range rows {
			var cells []string
			rows[i] = map[string]string{}
			for j, values := range columns {
				cells = append(cells, values[(i+offsets[j])%len(values)])
				rows[i][fmt.Sprint(j+1)] = cells[j]
			}
			text += strings.Join(cells, separator) + "\n"
		}
		set, _, err := load(Request{Label: fmt.Sprint(label + 1)}, text)
		if err != nil || len(set.Labels) != len(rows) {
			t.Fatalf("%s\ngives %+v and %v", text, set, err)
		}
		for i, row := range rows {
			want, err := set.Encode(row)
			if got := mat.Row(nil, i, set.X); err != nil || !slices.Equal(got, want) || set.Classes[set.Labels[i]] != row[fmt.Sprint(label+1)] {
				t.Fatalf("%s\nrow %d is %v, want %v (%v)", text, i, got, want, err)
			}
		}
	})
}
