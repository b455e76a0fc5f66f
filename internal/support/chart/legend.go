package chart

import (
	"image/color"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

var (
	background = color.White
	gridColor  = color.Gray{Y: 225}
	unlabelled = color.NRGBA{R: 70, G: 70, B: 70, A: 255}
	// palette starts with Okabe and Ito's colours, which colour-blind readers can tell apart.
	palette = []color.NRGBA{
		{0, 114, 178, 255}, {213, 94, 0, 255}, {0, 158, 115, 255}, {204, 121, 167, 255},
		{230, 159, 0, 255}, {86, 180, 233, 255}, {0, 0, 0, 255}, {120, 60, 170, 255},
		{140, 90, 50, 255}, {150, 150, 150, 255}, {160, 170, 0, 255}, {150, 0, 50, 255},
	}
)

func typeface(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

func textStyle(size vg.Length, x text.XAlignment, y text.YAlignment) text.Style {
	return text.Style{Color: color.Black, Font: typeface(size), XAlign: x, YAlign: y, Handler: plot.DefaultTextHandler}
}

const (
	sampleWidth = 24 // points of line beside each label
	sampleGap   = 5
	entryGap    = 16
	rowHeight   = 16
)

// legend is a strip below the panels, where it can hide no curve.
type legend struct {
	labels []string
	rows   []legendRow
	style  text.Style
}

type legendRow struct {
	curves []*Curve
	width  vg.Length
}

// newLegend lists each label once, in rows no wider than width.
func newLegend(panels []Panel, width vg.Length) *legend {
	l := &legend{style: textStyle(10, draw.XLeft, draw.YCenter)}
	for _, panel := range panels {
		for _, c := range panel.Curves {
			if c.Label == "" || slices.Contains(l.labels, c.Label) {
				continue
			}
			l.labels = append(l.labels, c.Label)
			if len(l.rows) == 0 || l.rows[len(l.rows)-1].width+l.entryWidth(&c) > width {
				l.rows = append(l.rows, legendRow{})
			}
			row := &l.rows[len(l.rows)-1]
			row.curves = append(row.curves, &c)
			row.width += l.entryWidth(&c)
		}
	}
	return l
}

func (l *legend) entryWidth(c *Curve) vg.Length {
	return sampleWidth + sampleGap + l.style.Width(c.Label) + entryGap
}

func (l *legend) height() vg.Length { return vg.Length(len(l.rows)) * (rowHeight + 2) }

func (l *legend) color(label string) color.NRGBA {
	if label == "" {
		return unlabelled
	}
	return palette[slices.Index(l.labels, label)%len(palette)]
}

func (l *legend) draw(canvas draw.Canvas) {
	for i, row := range l.rows {
		at := vg.Point{X: canvas.Center().X - (row.width-entryGap)/2, Y: l.height() - 4 - vg.Length(i)*rowHeight}
		for _, c := range row.curves {
			stroke(canvas, c, l.color(c.Label), []vg.Point{at, at.Add(vg.Point{X: sampleWidth})})
			canvas.FillText(l.style, at.Add(vg.Point{X: sampleWidth + sampleGap, Y: 1}), c.Label)
			at.X += l.entryWidth(c)
		}
	}
}
