// Package visible shows, as escapes, the characters that a terminal would obey
// or an image would lose.
package visible

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Line escapes all that is not printable.
func Line(text string) string { return Only(text, unicode.IsGraphic) }

// Text is Line for text that has line ends and tabs of its own.
func Text(text string) string {
	return Only(text, func(r rune) bool { return r == '\n' || r == '\t' || unicode.IsGraphic(r) })
}

// Only keeps the characters that can be shown, and writes the others as Go does.
func Only(text string, canShow func(rune) bool) string {
	var b strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if isInvalid := r == utf8.RuneError && size == 1; canShow(r) && !isInvalid {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteToASCII(text[:size]), `"`))
		}
		text = text[size:]
	}
	return b.String()
}
