package dataset

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// parsePlain reads a finite number as programs write it. Unlike strconv it
// refuses NaN, infinities, hexadecimal and underscores.
func parsePlain(text string) (value float64, ok bool) {
	const exactDigits = 15
	whole := text != "" && len(text) <= exactDigits
	for i := range len(text) {
		switch c := text[i]; {
		case c >= '0' && c <= '9':
			value = 10*value + float64(c-'0')
		case c == '.' || c == '-' || c == '+' || c == 'e' || c == 'E':
			whole = false
		default:
			return 0, false
		}
	}
	if whole {
		return value, true
	}
	value, err := strconv.ParseFloat(text, 64)
	return value, err == nil
}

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
	cell = strings.ReplaceAll(norm.NFKC.String(cell), "−", "-")
	if n, ok = parseUngrouped(cell); ok {
		return n, true
	}
	if isTrue := strings.EqualFold(cell, "true"); isTrue {
		return number{value: 1}, true
	} else if strings.EqualFold(cell, "false") {
		return number{}, true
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
	n.value, ok = parsePlain(digits + "." + fraction)
	return n, ok && (mark == "" || mark[0] == n.mark)
}

func parseUngrouped(cell string) (n number, ok bool) {
	if n.value, ok = parsePlain(cell); ok {
		if strings.IndexByte(cell, '.') < 0 {
			return n, true
		}
		n.mark = '.'
	} else {
		n.mark, cell = ',', strings.Replace(cell, ",", ".", 1)
		if n.value, ok = parsePlain(cell); !ok {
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

// isMissing knows the usual ways to write that a value is missing.
func isMissing(cell string) bool {
	switch strings.ToLower(cell) {
	case "", "?", "-", ".", "na", "n/a", "nan", "null", "none", "inf", "-inf", "infinity", "-infinity":
		return true
	}
	return isSpreadsheetError(cell)
}

func isSpreadsheetError(cell string) bool {
	return cell == "#N/A" || (strings.HasPrefix(cell, "#") && strings.ContainsAny(cell[len(cell)-1:], "!?"))
}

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
