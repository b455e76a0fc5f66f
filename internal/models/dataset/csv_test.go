package dataset

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"pgregory.net/rapid"
)

const (
	header = "length,mass,kind\n"
	body   = "5.1,1200.5,rosé\n-3,1350,red\n0,2.125,rosé\n7,0.5,red\n"
	clean  = header + body
)

func encoded(e encoding.Encoding, text string) string { return must(e.NewEncoder().String(text)) }

func replaced(text string, pairs ...string) string {
	return strings.NewReplacer(pairs...).Replace(text)
}

func TestResavedCSVGivesTheSameTable(t *testing.T) {
	german := replaced(clean, ",", ";", ".", ",")
	for name, content := range map[string]string{
		"clean":              clean,
		"no header":          body,
		"gzip":               gzipped(clean),
		"BOM":                "\ufeff" + body,
		"UTF-16":             encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), body),
		"UTF-16 big-endian":  encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM), body),
		"UTF-16 without BOM": encoded(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), body),
		"UTF-32":             encoded(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), body),
		"UTF-32 big-endian":  encoded(utf32.UTF32(utf32.BigEndian, utf32.UseBOM), body),
		"UTF-32 without BOM": encoded(utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), body),
		"padded gzip":        gzipped(header) + "\x00" + gzipped(body) + strings.Repeat("\x00", 5000),
		"% comments":         "% Wines\n%by, some, one, else\n% a, b, c\n" + replaced(body, "red\n", "red\n%\n%so far\n"),
		"long comments":      strings.Repeat("% A note, of 1 line\n", 5000) + clean,
		"long head":          strings.Repeat("Setting 12: on, or off\n", 500) + clean,
		"ARFF":               "% Wines\n@RELATION w\n@ATTRIBUTE a REAL\n@attribute 'b c'\tnumeric\n@attribute k {rosé,\nred}\n@DATA\n" + replaced(body, "red", "'red' % dry") + "%\n",
		"Windows-1252":       encoded(charmap.Windows1252, clean),
		"decomposed accent":  strings.Replace(clean, "é", "e\u0301", 1),
		"CRLF":               replaced(clean, "\n", "\r\n"),
		"CR":                 replaced(clean, "\n", "\r"),
		"no last line end":   strings.TrimSpace(clean),
		"DOS end of file":    clean + "\x1a",
		"blank rows":         "\n" + replaced(clean, "red\n", "red\n\n  \n,,\n"),
		"semicolons":         replaced(clean, ",", ";"),
		"decimal commas":     german,
		"tabs":               replaced(german, ";", "\t"),
		"bars":               replaced(clean, ",", "|"),
		"aligned":            replaced(clean, ",", "   "),
		"spaces":             replaced(clean, ",", " , "),
		"quoted":             `"` + strings.TrimSuffix(replaced(german, ";", `","`, "\n", "\"\n\""), `"`),
		"thousands commas":   replaced(clean, "1200.5", `"1,200.5"`, "1350", `"1,350"`),
		"thousands points":   replaced(german, "1200,5", "1.200,5", "1350", "1.350"),
		"thousands spaces":   replaced(german, "1200,5", "1\u00a0200,5", "1350", "1\u202f350"),
		"typography":         replaced(clean, "-3", "−3", "7", "７", "0.5,red", "5E-01,red"),
		"title":              "Wines, 2024\n\n" + clean,
		"title, no header":   "Wines,,\n,,\n" + body,
		"details":            "sep=,\nExported 12:30\nRows:,4\n" + clean,
		"units":              header + "cm,g,\n" + body,
		"comments":           "# " + header + replaced(body, "red\n", "red\n# so far, 1, so good\n"),
		"joined files":       strings.Replace(clean, "red\n", "red\n"+header, 1),
		"blank columns":      "," + replaced(clean, "\n", ",\n,"),
		"pandas index":       "," + header + "0,5.1,1200.5,rosé\n1,-3,1350,red\n2,0,2.125,rosé\n3,7,0.5,red\n",
		"pandas numbers":     ",0,1,2\n0,5.1,1200.5,rosé\n1,-3,1350,red\n2,0,2.125,rosé\n3,7,0.5,red\n",
		"R row numbers":      header + "1,5.1,1200.5,rosé\n2,-3,1350,red\n3,0,2.125,rosé\n4,7,0.5,red\n",
		"years as names":     "2023,2024,label\n" + body,
	} {
		t.Run(name, func(t *testing.T) {
			table := read(t, content)
			flat, labels := values(table)
			if !slices.Equal(flat, []float64{5.1, 1200.5, -3, 1350, 0, 2.125, 7, 0.5}) || fmt.Sprint(labels) != "[rosé red rosé red]" {
				t.Errorf("got %v and %v", flat, labels)
			}
			if table.Fingerprint() != read(t, clean).Fingerprint() {
				t.Error("the fingerprint differs from the clean file's")
			}
		})
	}
}

func TestCSVValues(t *testing.T) {
	for content, want := range map[string][]float64{
		"1.234;a\n12;b\n0,5;a\n":     {1234, 12, 0.5}, // a later row shows the mark
		"1.234;a\n12;b\n0.5;a\n":     {1.234, 12, 0.5},
		"1,234;a\n2,500;b\n":         {1.234, 2.5}, // either reading scales alike
		"\"1,234\",a\n12,b\n":        {1234, 12},
		"1.234\ta\n12\tb\n":          {1.234, 12},
		"5,18 8,7 a\n5,09 2,6 b\n":   {5.18, 8.7, 5.09, 2.6},
		"True,a\nFALSE,b\n":          {1, 0},
		"1,2,a\n3,4,b\n":             {1, 2, 3, 4}, // no header, though its label is alone
		"0,1,2\n1,0,1\n":             {0, 1, 1, 0},
		"a,b,c\n1,2,c\n3,4,a\n":      {1, 2, 3, 4},
		"0,1,y\n5,6,1\n7,8,0\n":      {5, 6, 7, 8},
		"1,\"a;b\"\n2,12:30\n":       {1, 2},
		"0,1,2,3,4,5\n6,5,4,3,2,1\n": {6, 5, 4, 3, 2},
	} {
		if got, _ := values(read(t, content)); !slices.Equal(got, want) {
			t.Errorf("%q gives %v, want %v", content, got, want)
		}
	}
}

func TestBrokenCSVNamesLineAndCause(t *testing.T) {
	for content, want := range map[string]string{
		"":                                    "empty",
		header:                                "line 1 is a header",
		"1\n2\n":                              "at least one feature and a label",
		replaced(clean, "1350", "-Inf"):       `line 3, column 2 ("mass")…not finite`,
		replaced(clean, "1350", "1e999"):      "line 3…not a number",
		replaced(clean, "1350", "0x10"):       "line 3…not a number",
		replaced(body, "5.1", "about 5"):      "line 1, column 1…not a number",
		replaced(body, "5.1,", ""):            "line 1…2 of 3 columns",
		replaced(body, "1200.5,rosé", "9,"):   "line 1…no label",
		replaced(clean, "1350", "1,350"):      "line 3…4 columns",
		replaced(clean, "1350,", `1350,"`):    "line 3…quote",
		replaced(clean, "1350", `"13,5"`):     "line 3…decimal comma…line 2…decimal point",
		replaced(clean, "0.5,red", "0.5,Red"): `line 5…"Red" is nearly "red", of line 3`,
		replaced(clean, "rosé", "\xc0\xe1"):   "line 2…UTF-8",
		replaced(clean, "\n", "\r\n") + "End": "line 6…End",
		"a;k\n1.234;x\n980;y\n":               `line 2…"1.234" is ambiguous`,
		"1,234\tx\n980\ty\n":                  `line 1…"1,234" is ambiguous`,
		"a,b,k\n1,2,\n3,4,\n":                 `line 2…no label…column 3 ("k")…-label`,
		"label,a\n1,2\n0,3\n":                 "-label label or -label 2",
		"a,b,k\n1,2\n3,4\n":                   `line 2…is "k" missing`,
		"1,0\n2,1\n3,NA\n":                    "line 3…missing value",
		"1,NA\n2,1\n3,0\n":                    "line 1…missing value",
		"a,label,id\n1,0,7\n2,1,8\n":          "column 2…-label label or -label 3",
		"1,a\n2,a\n":                          "two classes",
		"1,0.5\n2,0.7\n3,0.1\n":               "line 1…measurements",
		"1e308,a\n-1e308,b\n":                 "feature 1 cannot be scaled",
	} {
		_, err := Load(save(t, content), "")
		wantError(t, err, want)
	}
}

func TestAnyTableSurvivesAnySpelling(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		style := rapid.SampledFrom([][2]string{{",", "."}, {", ", "."}, {";", "."}, {";", ","}, {"\t", "."}, {"\t", ","}, {" ", "."}}).Draw(t, "style")
		end := rapid.SampledFrom([]string{"\n", "\r\n", "\r", "\n\n"}).Draw(t, "end")
		names := rapid.SampledFrom([][]string{{"0", "1"}, {"-1", "7"}, {"cat", "dog"}}).Draw(t, "classes")
		width, rows := rapid.IntRange(1, 4).Draw(t, "width"), rapid.IntRange(2, 8).Draw(t, "rows")
		text := rapid.SampledFrom([]string{"", "Survey" + end, strings.Repeat("x"+style[0], width) + "y" + end}).Draw(t, "top")
		var want []float64
		for i := range rows {
			for range width {
				want = append(want, float64(rapid.IntRange(-500000, 500000).Draw(t, "value"))/100)
				text += strings.Replace(strconv.FormatFloat(want[len(want)-1], 'f', -1, 64), ".", style[1], 1) + style[0]
			}
			text += names[i%2] + end
		}
		table, err := parse(strings.NewReader(text))
		if err != nil {
			t.Fatalf("%q: %v", text, err)
		}
		if got, labels := values(table); !slices.Equal(got, want) || !slices.Equal(labels[:2], names) {
			t.Fatalf("%q gives %v and %v", text, got, labels)
		}
	})
}
