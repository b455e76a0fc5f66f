package chart

import (
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

func (p *Panel) plot(key *legend) *plot.Plot {
	var xs, ys []float64
	for _, c := range p.Curves {
		xs = append(xs, c.X...)
		for _, value := range slices.Concat(c.Y, c.Low, c.High) {
			ys = append(ys, p.clamp(value))
		}
	}
	d := &drawing{panel: p, key: key, x: newAxis(xs, p.LogX, false), y: newAxis(ys, p.LogY, true)}

	grid := plotter.NewGrid()
	grid.Horizontal.Color, grid.Vertical.Color = gridColor, gridColor
	out := plot.New()
	out.Add(grid, d)
	out.Title.Text = p.Title
	out.Title.TextStyle.Font = typeface(11)
	out.Title.Padding = 4
	d.x.apply(&out.X, p.XLabel, 0.02)
	d.y.apply(&out.Y, p.YLabel, 0.04)
	return out
}

func (p *Panel) clamp(value float64) float64 {
	if p.YMin != 0 {
		value = max(value, p.YMin)
	}
	if p.YMax != 0 {
		value = min(value, p.YMax)
	}
	return value
}

// drawing is the plot.Plotter of a panel's curves.
type drawing struct {
	panel *Panel
	key   *legend
	x, y  *axis
}

// Plot draws every band, then every line, so that no band hides a line.
func (d *drawing) Plot(canvas draw.Canvas, p *plot.Plot) {
	toX, toY := p.Transforms(&canvas)
	trace := func(xs, ys []float64) []vg.Point {
		points := make([]vg.Point, len(ys))
		for i := range ys {
			points[i] = vg.Point{X: toX(d.x.coordinate(xs[i])), Y: toY(d.y.coordinate(d.panel.clamp(ys[i])))}
		}
		return points
	}
	for _, c := range d.panel.Curves {
		shade := d.key.color(c.Label)
		shade.A = 45
		low, high := trace(c.X, c.Low), trace(c.X, c.High)
		for _, run := range unbroken(low, high) {
			back := slices.Clone(high[run.from:run.to])
			slices.Reverse(back)
			canvas.FillPolygon(shade, slices.Concat(low[run.from:run.to], back))
		}
	}
	for _, c := range d.panel.Curves {
		points := trace(c.X, c.Y)
		for _, run := range unbroken(points) {
			stroke(canvas, &c, d.key.color(c.Label), points[run.from:run.to])
		}
	}
}

// stroke draws one piece of a curve. A lone point gets a marker, to be seen.
func stroke(canvas draw.Canvas, c *Curve, ink color.Color, points []vg.Point) {
	line := draw.LineStyle{Color: ink, Width: 1.4}
	if c.Dashed {
		line.Dashes = []vg.Length{5, 3}
	}
	canvas.StrokeLines(line, points)
	if c.Markers || len(points) == 1 {
		for _, point := range points {
			canvas.DrawGlyphNoClip(draw.GlyphStyle{Color: ink, Radius: 2.2, Shape: draw.CircleGlyph{}}, point)
		}
	}
}

type span struct{ from, to int }

// unbroken returns the ranges of indices over which no trace has a gap.
func unbroken(traces ...[]vg.Point) []span {
	var runs []span
	for i := range traces[0] {
		gap := slices.ContainsFunc(traces, func(t []vg.Point) bool { return math.IsNaN(float64(t[i].X + t[i].Y)) })
		switch last := len(runs) - 1; {
		case gap:
		case last >= 0 && runs[last].to == i:
			runs[last].to++
		default:
			runs = append(runs, span{i, i + 1})
		}
	}
	return runs
}
