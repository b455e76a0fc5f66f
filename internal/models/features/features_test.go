package features

import (
	"slices"
	"strings"
	"testing"
)

func TestEncode(t *testing.T) {
	table := &Schema{
		Format: CSV, Classes: []string{"a", "b"}, Features: 5, Offset: []float64{10, 0, 0, 0, 0}, Divisor: []float64{20, 1, 1, 1, 1},
		Inputs: []Column{{Name: "id", Role: Ignored}, {Name: "height", Role: Number, Fill: new(25.0)}, {Role: Label}, {Name: "doors", Role: Text, Values: []string{"2", Missing, "more"}}, {Role: Number}},
	}
	twins := &Schema{Format: CSV, Classes: []string{"a", "b"}, Features: 2, Names: []string{"x", "x"}}
	pairs := &Schema{Format: LIBSVM, Classes: []string{"a", "b"}, Features: 2, IndexBase: 1, Indices: []int{3, 900}}
	type cells = map[string]string
	for _, test := range []struct {
		schema *Schema
		row    cells
		want   []float64
		err    string
	}{
		{table, cells{"height": " 20 ", "doors": "2.0", "5": "TRUE", "colour": "red"}, []float64{0.5, 1, 0, 0, 1}, ""},
		{table, cells{"2": "NA", "4": "", "5": "-3"}, []float64{0.75, 0, 1, 0, -3}, ""},
		{table, cells{"height": "10", "doors": "none at all", "5": "0"}, []float64{0, 0, 0, 0, 0}, ""},
		{table, cells{"doors": "2", "5": "0"}, nil, `lacks column "height"`},
		{table, cells{"height": "tall", "doors": "2", "5": "0"}, nil, `"tall" is not a number`},
		{table, cells{"height": "1", "doors": "2", "5": "?"}, nil, `column "5"`},
		{twins, cells{"x": "7", "1": "1", "2": "2"}, []float64{1, 2}, ""},
		{pairs, cells{"4": "1", "900": "2.5"}, []float64{0, 2.5}, ""},
		{pairs, cells{"0": "1"}, nil, "numbers from 1"},
		{pairs, cells{"3": "Inf"}, nil, "not a number"},
	} {
		if err := test.schema.Validate(); err != nil {
			t.Fatal(err)
		}
		got, err := test.schema.Encode(test.row)
		if !slices.Equal(got, test.want) || (err != nil && !strings.Contains(err.Error(), test.err)) {
			t.Errorf("%v gives %v and %v, want %v or %q", test.row, got, err, test.want, test.err)
		}
	}
}
