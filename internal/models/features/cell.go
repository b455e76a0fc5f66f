package features

import (
	"strconv"
	"strings"
)

// Missing is the value under which a text column keeps its missing cells.
const Missing = "?"

// IsMissing knows the usual ways to write that a value is missing.
func IsMissing(cell string) bool {
	switch strings.ToLower(cell) {
	case "", "?", "-", "--", ".", "na", "n/a", "<na>", "nan", "null", `\n`, "none":
		return true
	}
	return IsSpreadsheetError(cell)
}

// IsSpreadsheetError knows the likes of #N/A and #DIV/0!.
func IsSpreadsheetError(cell string) bool {
	return cell == "#N/A" || (strings.HasPrefix(cell, "#") && strings.ContainsAny(cell[len(cell)-1:], "!?"))
}

// ParsePlain reads a finite number as programs write it. Unlike strconv it
// refuses NaN, infinities, hexadecimal and underscores.
func ParsePlain(text string) (value float64, ok bool) {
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

// ParseTruth reads true as 1 and false as 0.
func ParseTruth(cell string) (value float64, ok bool) {
	if strings.EqualFold(cell, "true") {
		return 1, true
	}
	return 0, strings.EqualFold(cell, "false")
}

// Spell returns the one spelling that a number has as a class or as a value of text.
func Spell(value float64) string { return strconv.FormatFloat(value+0, 'f', -1, 64) } // -0 + 0 is 0
