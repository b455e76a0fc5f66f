package dataset

import (
	"regexp"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/mlalm-go/mlalm/internal/models/features"
)

// number is a cell as people write numbers, with either decimal mark.
type number struct {
	value float64
	// mark is the decimal mark, '.' or ',', under which the cell has this
	// value, or 0 if the cell has no mark.
	mark byte
	// ambiguous is set for the likes of 1.234, which under the other decimal
	// mark is a thousand times the value.
	ambiguous bool
}

// grouped matches the likes of 1,234.5 and 1 234,5, and takes them apart.
var grouped = regexp.MustCompile(`^([+-]?[1-9]\d{0,2}(?:(,\d{3})+|(\.\d{3})+|(?:[ '’]\d{3})+))(?:([.,])(\d*))?$`)

func parseNumber(cell string) (n number, ok bool) {
	if n, ok = parseUngrouped(cell); ok {
		return n, true
	}
	if len(cell) > maxWord {
		return n, false
	}
	cell = strings.ReplaceAll(norm.NFKC.String(cell), "−", "-")
	if n, ok = parseUngrouped(cell); ok {
		return n, true
	}
	if n.value, ok = features.ParseTruth(cell); ok || cell == "" || cell[0] > '9' { // a word need not be matched below
		return n, ok
	}

	parts := grouped.FindStringSubmatch(cell)
	if parts == nil {
		return n, false
	}
	whole, commas, points, mark, fraction := parts[1], parts[2], parts[3], parts[4], parts[5]
	switch {
	case commas != "":
		n.mark = '.'
	case points != "":
		n.mark = ','
	case mark != "":
		n.mark = mark[0]
	}
	digits := strings.Map(func(r rune) rune {
		if strings.ContainsRune(",. '’", r) {
			return -1
		}
		return r
	}, whole)
	n.value, ok = features.ParsePlain(digits + "." + fraction)
	return n, ok && (mark == "" || mark[0] == n.mark)
}

func parseUngrouped(cell string) (n number, ok bool) {
	if n.value, ok = features.ParsePlain(cell); ok {
		if strings.IndexByte(cell, '.') < 0 {
			return n, true
		}
		n.mark = '.'
	} else {
		n.mark, cell = ',', strings.Replace(cell, ",", ".", 1)
		if n.value, ok = features.ParsePlain(cell); !ok {
			return number{}, false
		}
	}
	whole, fraction, _ := strings.Cut(strings.TrimLeft(cell, "+-"), ".")
	n.ambiguous = len(fraction) == 3 && len(whole) >= 1 && len(whole) <= 3 && whole[0] != '0' && !strings.ContainsAny(fraction, "eE")
	return n, true
}

func isNumber(cell string) bool {
	_, ok := parseNumber(cell)
	return ok
}

func isWord(cell string) bool { return !isNumber(cell) && !lacksValue(cell) }

// isInfinite knows the usual ways to write a number that no scaling can tame.
func isInfinite(cell string) bool {
	word := strings.TrimLeft(cell, "+-")
	return strings.EqualFold(word, "inf") || strings.EqualFold(word, "infinity")
}

// lacksValue reports whether a cell is neither a number nor a word.
func lacksValue(cell string) bool { return features.IsMissing(cell) || isInfinite(cell) }

// trim removes what cannot be seen from both ends of text.
func trim(text string) string {
	visible := func(c byte) bool { return c > ' ' && c < 0x7f }
	if text == "" || (visible(text[0]) && visible(text[len(text)-1])) {
		return text
	}
	return strings.TrimFunc(text, func(r rune) bool {
		return unicode.IsSpace(r) || unicode.IsControl(r) || r == '\ufeff' || r == '\u200b'
	})
}
