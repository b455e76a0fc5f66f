package dataset

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/unicode/norm"
)

// labels gathers the classes of a file, in the order in which they appear.
type labels struct {
	classes    []class
	ofRow      []int32
	bySpelling map[string]int32
	guessed    int // the first line whose label was taken for Windows-1252
}

type class struct {
	name     string // the same for each spelling, such as 1, +1 and 1.0
	value    float64
	isNumber bool
	line     int // where it first appears
	rows     int
}

func (l *labels) add(spelling string, line int) error {
	id, known := l.bySpelling[spelling]
	if !known {
		c, err := l.newClass(spelling, line)
		if err != nil {
			return err
		}
		if id = int32(slices.IndexFunc(l.classes, func(old class) bool { return old.name == c.name })); id < 0 {
			if len(l.classes) == maxClasses {
				return fmt.Errorf("the file has more than %d different labels, which is the limit; are they classes?", maxClasses)
			}
			id, l.classes = int32(len(l.classes)), append(l.classes, c)
		}
		if l.bySpelling == nil {
			l.bySpelling = map[string]int32{}
		}
		l.bySpelling[strings.Clone(spelling)] = id
	}
	l.classes[id].rows++
	l.ofRow = append(l.ofRow, id)
	return nil
}

func (l *labels) newClass(spelling string, line int) (class, error) {
	if !utf8.ValidString(spelling) {
		if !isWestern(spelling) {
			return class{}, fmt.Errorf("the label %s is in a legacy code page; save the file as UTF-8", quote(spelling))
		}
		spelling, _ = charmap.Windows1252.NewDecoder().String(spelling) // it maps every byte
		l.guessed = cmp.Or(l.guessed, line)
	}
	c := class{name: strings.Clone(norm.NFKC.String(spelling)), line: line}
	if n, ok := parseUngrouped(strings.Replace(c.name, "−", "-", 1)); ok {
		c.value, c.isNumber = n.value+0, true // -0 + 0 is 0
		c.name = strconv.FormatFloat(c.value, 'f', -1, 64)
	}
	return c, nil
}

// isWestern reports whether text is mostly ASCII, as accented Latin words are.
func isWestern(text string) bool {
	high := 0
	for i := range len(text) {
		high += int(text[i] >> 7)
	}
	return 5*high <= 2*len(text)
}

// sorted returns the classes by value if all are numbers, and otherwise by name.
func (l *labels) sorted() []class {
	numeric := !slices.ContainsFunc(l.classes, func(c class) bool { return !c.isNumber })
	return slices.SortedFunc(slices.Values(l.classes), func(a, b class) int {
		if numeric {
			return cmp.Compare(a.value, b.value)
		}
		return cmp.Compare(a.name, b.name)
	})
}

// checkTextLabels refuses labels that would make a class out of a slip.
func (t *Table) checkTextLabels() error {
	classes := t.labels.classes
	hasWords := slices.ContainsFunc(classes, func(c class) bool { return !c.isNumber && !isMissing(c.name) })
	hasNumbers := slices.ContainsFunc(classes, func(c class) bool { return c.isNumber })
	alike := map[string]class{}
	for _, c := range classes {
		if c.name == "?" || isSpreadsheetError(c.name) || (isMissing(c.name) && hasNumbers && !hasWords) {
			return fmt.Errorf("line %d: the label %s is a missing value; replace it, or remove the row", c.line, quote(c.name))
		}
		key := strings.TrimSuffix(c.name, ".")
		if utf8.RuneCountInString(key) > 1 { // "a" and "A" are classes of handwriting
			key = strings.ToLower(key)
		}
		if other, found := alike[key]; found {
			return fmt.Errorf("line %d: the label %s is nearly %s, of line %d; spell them alike if they are one class, or rename one",
				c.line, quote(c.name), quote(other.name), other.line)
		}
		alike[key] = c
	}
	if t.labels.guessed > 0 {
		t.note("line %d: the label is not UTF-8, and is read as Windows-1252", t.labels.guessed)
	}
	return nil
}

// checkTrainable refuses labels that cannot be the classes of a classifier.
func (t *Table) checkTrainable() error {
	const fewClasses = 20
	classes := t.labels.classes
	if len(classes) < 2 {
		return fmt.Errorf("every row has the label %s; training needs at least two classes", quote(classes[0].name))
	}
	fraction := slices.IndexFunc(classes, func(c class) bool { return c.value != math.Trunc(c.value) })
	if fraction >= 0 && (len(classes) > fewClasses || len(classes) > max(2, t.Rows()/2)) {
		return fmt.Errorf("line %d: the label %s is one of %d in %d rows, so the labels look like measurements, not classes",
			classes[fraction].line, quote(classes[fraction].name), len(classes), t.Rows())
	}
	if lone := slices.IndexFunc(classes, func(c class) bool { return c.rows == 1 }); lone >= 0 && t.Format != IDX {
		t.note("line %d: no other row has the label %s", classes[lone].line, quote(classes[lone].name))
	}
	return nil
}
