package chart

import (
	"slices"
	"unicode"

	"gonum.org/v1/plot/font"

	"github.com/mlalm-go/mlalm/internal/support/visible"
)

// showable returns a copy with an escape for each character that would vanish or
// break the file. An SVG image is drawn with its viewer's fonts, and a PNG with ours.
func (f Figure) showable(isSVG bool) *Figure {
	face := font.DefaultCache.Lookup(typeface(1), 1).Face
	show := func(texts ...*string) {
		for _, text := range texts {
			*text = visible.Only(*text, func(r rune) bool {
				glyph, _ := face.GlyphIndex(nil, r) // 0 on any failure
				return unicode.IsGraphic(r) && (isSVG || glyph != 0)
			})
		}
	}
	show(&f.Title)
	f.Panels = slices.Clone(f.Panels)
	for i := range f.Panels {
		p := &f.Panels[i]
		show(&p.Title, &p.XLabel, &p.YLabel)
		p.Curves = slices.Clone(p.Curves)
		for j := range p.Curves {
			show(&p.Curves[j].Label)
		}
	}
	return &f
}
