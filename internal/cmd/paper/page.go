package main

import (
	"bytes"
	"cmp"
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/mlalm-go/mlalm/internal/support/atomicfile"
)

// page is a Markdown file whose tables each stand between <!-- NAME --> and
// <!-- end -->. The plots of page.md are in the folder page beside it. Without
// a path, its methods do nothing.
type page struct{ path string }

// replace sets a figure's table and plot.
func (p page) replace(name, table string, plot []byte) error {
	if p.path == "" {
		return nil
	}
	if err := p.edit(name, func(string) string { return table }); err != nil {
		return err
	}
	folder := strings.TrimSuffix(p.path, filepath.Ext(p.path))
	if err := os.MkdirAll(folder, 0o755); err != nil {
		return err
	}
	small, err := shrink(plot)
	if err != nil {
		return err
	}
	return atomicfile.Write(filepath.Join(folder, name+".png"), small)
}

// mergeRows replaces the rows that have the same first cell, and adds the
// others, so that a run of some figures keeps the rows of the rest.
func (p page) mergeRows(name, table string) error {
	if p.path == "" {
		return nil
	}
	key := func(row string) string {
		cell, _, _ := strings.Cut(strings.TrimPrefix(row, "|"), "|")
		return cell
	}
	return p.edit(name, func(old string) string {
		rows := slices.Collect(strings.Lines(old))
		for row := range strings.Lines(table) {
			if i := slices.IndexFunc(rows, func(r string) bool { return key(r) == key(row) }); i >= 0 {
				rows[i] = row
			} else {
				rows = append(rows, row)
			}
		}
		return strings.Join(rows, "")
	})
}

func (p page) edit(name string, change func(old string) string) error {
	text, err := os.ReadFile(p.path)
	if err != nil {
		return err
	}
	// Markdown needs blank lines around a table.
	begin, end := "<!-- "+name+" -->\n\n", "\n<!-- end -->"
	before, rest, _ := strings.Cut(string(text), begin)
	old, after, found := strings.Cut(rest, end)
	if !found {
		return fmt.Errorf("%s has no table between <!-- %s --> and <!-- end -->", p.path, name)
	}
	return atomicfile.Write(p.path, []byte(before+begin+change(old)+end+after))
}

// shrink recodes a plot with its 256 commonest colours, to keep the repository small.
func shrink(plot []byte) ([]byte, error) {
	full, err := png.Decode(bytes.NewReader(plot))
	if err != nil {
		return nil, err
	}
	bounds, pixels := full.Bounds(), map[color.RGBA]int{}
	for y := range bounds.Dy() {
		for x := range bounds.Dx() {
			pixels[color.RGBAModel.Convert(full.At(x, y)).(color.RGBA)]++
		}
	}
	commonest := slices.SortedFunc(maps.Keys(pixels), func(a, b color.RGBA) int {
		return cmp.Or(pixels[b]-pixels[a], cmp.Compare(a.R, b.R), cmp.Compare(a.G, b.G), cmp.Compare(a.B, b.B))
	})
	// Near colours share an entry, so that the many greys of text leave room for the curves.
	var palette color.Palette
	taken := map[[3]uint8]bool{}
	for _, c := range commonest {
		if near := [3]uint8{c.R / 12, c.G / 12, c.B / 12}; !taken[near] && len(palette) < 256 {
			taken[near], palette = true, append(palette, c)
		}
	}
	small := image.NewPaletted(bounds, palette)
	draw.Draw(small, bounds, full, bounds.Min, draw.Src)
	var out bytes.Buffer
	err = (&png.Encoder{CompressionLevel: png.BestCompression}).Encode(&out, small)
	return out.Bytes(), err
}
