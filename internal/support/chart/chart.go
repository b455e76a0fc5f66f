// Package chart draws panels of labelled curves as a PNG or SVG image.
package chart

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
	"gonum.org/v1/plot/vg/vgsvg"
)

// Figure is a grid of panels above one legend. Curves with the same label have
// the same colour in every panel.
type Figure struct {
	Title   string
	Columns int // panels in a row; by default all of them
	Panels  []Panel
}

// Panel is one pair of axes. On a logarithmic y axis, values at or below zero
// are drawn on a floor that is marked 0.
type Panel struct {
	Title, XLabel, YLabel string
	LogX, LogY            bool
	// YMin and YMax, where not zero, clamp the values, so that one curve that
	// reaches 1e-30 or diverges does not flatten the others.
	YMin, YMax float64
	Curves     []Curve
}

// Curve is a line through the points (X, Y). A point that is not finite, or
// has no place on a logarithmic x axis, leaves a gap.
type Curve struct {
	Label     string // its entry in the legend; none if empty
	X, Y      []float64
	Low, High []float64 // an optional band, such as the spread over seeds
	Dashed    bool
	Markers   bool // marks each point
}

const (
	panelWidth  = 4.6 * vg.Inch
	panelHeight = 3.3 * vg.Inch
	margin      = 10 // points
	pngDPI      = 120
)

// CheckName reports whether a file name asks for a format that Encode writes.
func CheckName(name string) error {
	if ext := extension(name); ext != ".png" && ext != ".svg" {
		return fmt.Errorf("%s: a plot's name must end in .png or .svg", name)
	}
	return nil
}

func extension(name string) string { return strings.ToLower(filepath.Ext(name)) }

// Encode returns the image, in the format that the file name asks for.
func (f *Figure) Encode(name string) ([]byte, error) {
	if err := errors.Join(CheckName(name), f.validate()); err != nil {
		return nil, err
	}
	f = f.showable(extension(name) == ".svg")
	columns := len(f.Panels)
	if f.Columns > 0 {
		columns = min(columns, f.Columns)
	}
	rows := (len(f.Panels) + columns - 1) / columns
	width := vg.Length(columns) * panelWidth
	key := newLegend(f.Panels, width-2*margin)

	plots := make([][]*plot.Plot, rows)
	for i := range plots {
		plots[i] = make([]*plot.Plot, columns)
	}
	for i, panel := range f.Panels {
		plots[i/columns][i%columns] = panel.plot(key)
	}

	title := textStyle(13, draw.XCenter, draw.YTop)
	var titleHeight vg.Length
	if f.Title != "" {
		titleHeight = title.Height(f.Title) + margin
	}
	height := titleHeight + vg.Length(rows)*panelHeight + key.height()
	var image interface {
		vg.CanvasSizer
		io.WriterTo
	}
	if extension(name) == ".svg" {
		image = vgsvg.New(width, height)
	} else {
		image = vgimg.PngCanvas{Canvas: vgimg.NewWith(vgimg.UseWH(width, height), vgimg.UseDPI(pngDPI))}
	}

	canvas := draw.New(image)
	canvas.SetColor(background)
	canvas.Fill(canvas.Path())
	canvas.FillText(title, vg.Point{X: width / 2, Y: height - margin}, f.Title)
	tiles := plot.Align(plots, draw.Tiles{
		Rows: rows, Cols: columns, PadX: 2 * margin, PadY: 2 * margin,
		PadTop: titleHeight + margin, PadBottom: key.height() + margin, PadLeft: margin, PadRight: 1.5 * margin,
	}, canvas)
	for i := range f.Panels {
		plots[i/columns][i%columns].Draw(tiles[i/columns][i%columns])
	}
	key.draw(canvas)

	var out bytes.Buffer
	if _, err := image.WriteTo(&out); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return out.Bytes(), nil
}

func (f *Figure) validate() error {
	if len(f.Panels) == 0 {
		return errors.New("chart: the figure has no panel")
	}
	for _, panel := range f.Panels {
		for _, c := range panel.Curves {
			if len(c.Y) != len(c.X) || len(c.Low) != len(c.High) || (len(c.Low) != 0 && len(c.Low) != len(c.X)) {
				return fmt.Errorf("chart: curve %q has %d x, %d y, %d low and %d high values",
					c.Label, len(c.X), len(c.Y), len(c.Low), len(c.High))
			}
		}
	}
	return nil
}
