package chart

import (
	"bytes"
	"encoding/xml"
	"image/color"
	"image/png"
	"math"
	"slices"
	"strings"
	"testing"
)

func TestAwkwardValuesAreDrawn(t *testing.T) {
	nan, inf := math.NaN(), math.Inf(1)
	for name, y := range map[string][]float64{
		"zeros": {0, 0, 0}, "some zeros": {1, 0, 1e-9}, "gaps": {nan, 2, inf}, "constant": {3, 3, 3},
		"huge": {-math.MaxFloat64, 5e-324, math.MaxFloat64}, "nothing": {nan, nan, nan},
		"close": {1, 1 + 1e-15, 1}, "tiny": {5e-324, 1e-323, 5e-324}, "at the top": {1e308, 1.7e308, 1e308},
	} {
		curves := []Curve{{Label: "a < b", X: []float64{0, 1, 2}, Y: y, Low: y, High: y}}
		figure := Figure{Columns: 2, Panels: []Panel{{Curves: curves}, {LogX: true, LogY: true, Curves: curves}, {}}}
		svg, err := figure.Encode("plot.SVG")
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if err := xml.Unmarshal(svg, new(struct{})); err != nil {
			t.Errorf("%s: %v", name, err)
		}
		if bytes.Contains(svg, []byte("NaN")) || bytes.Contains(svg, []byte("Inf")) {
			t.Errorf("%s: the image has a coordinate that is not finite", name)
		}
	}
}

func TestLegendLiesBelowTheCurves(t *testing.T) {
	figure := Figure{Panels: []Panel{{Curves: []Curve{{Label: "rising", X: []float64{0, 1}, Y: []float64{0, 1}}}}}}
	data, err := figure.Encode("plot.png")
	if err != nil {
		t.Fatal(err)
	}
	image, err := png.Decode(bytes.NewReader(data))
	if err != nil {
		t.Fatal(err)
	}
	var starts []int // of the bands of pixel rows that hold the curve's colour
	last := -100
	for y := range image.Bounds().Dy() {
		for x := range image.Bounds().Dx() {
			if color.NRGBAModel.Convert(image.At(x, y)) == palette[0] {
				if y > last+20 {
					starts = append(starts, y)
				}
				last = y
			}
		}
	}
	if len(starts) != 2 || last-starts[1] > 3 {
		t.Errorf("the colour starts at rows %v and ends at %d; want the curve, then a thin sample", starts, last)
	}
}

func TestTicks(t *testing.T) {
	for _, test := range []struct {
		values []float64
		log    bool
		want   string
	}{
		{[]float64{0, 2000}, false, "0 500 1000 1500 2000"},
		{[]float64{-0.31, 0.11}, false, "-0.3 -0.2 -0.1 0 0.1"},
		{[]float64{0.9, 11}, true, "1 2 5 10"},
		{[]float64{1.01, 1.45}, true, "1.1 1.2 1.3 1.4"},
		{[]float64{0, 9e-4, 2}, true, "0.001 0.01 0.1 1 0"},
	} {
		var got []string
		for _, tick := range newAxis(test.values, test.log, true).ticks(0) {
			got = append(got, tick.Label)
		}
		if !slices.Equal(got, strings.Fields(test.want)) {
			t.Errorf("ticks for %v are %v, want %s", test.values, got, test.want)
		}
	}
}

func TestBadFiguresAreRefused(t *testing.T) {
	ragged := []Panel{{Curves: []Curve{{X: []float64{1}}}}}
	for want, test := range map[string]struct {
		name   string
		panels []Panel
	}{".png or .svg": {"a.pdf", []Panel{{}}}, "no panel": {"a.png", nil}, "1 x, 0 y": {"a.png", ragged}} {
		if _, err := (&Figure{Panels: test.panels}).Encode(test.name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAnyTextIsShown(t *testing.T) {
	encode := func(text, name string) []byte {
		figure := Figure{Title: text, Panels: []Panel{{Title: text, XLabel: text, YLabel: text, Curves: []Curve{{Label: text}}}}}
		data, err := figure.Encode(name)
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
	if !bytes.Equal(encode("é猫", "a.png"), encode(`é\u732b`, "a.png")) {
		t.Error("a character that the font lacks is not drawn as its escape")
	}
	svg := encode("猫\uffff\x01\xff", "a.svg")
	if err := xml.Unmarshal(svg, new(struct{})); err != nil || bytes.Count(svg, []byte(`猫\uffff\x01\xff`)) != 5 {
		t.Errorf("got %v and\n%s", err, svg)
	}
}
