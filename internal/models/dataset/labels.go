package dataset

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/unicode/norm"

	"github.com/mlalm-go/mlalm/internal/models/features"
)

// labels gathers the classes or the groups of a file, in the order in which they appear.
type labels struct {
	classes    []class
	ofRow      []int32 // of the rows that are kept
	bySpelling map[string]int32
	guessed    int // the first line whose label was taken for Windows-1252
}

type class struct {
	name     string // the same for each spelling, such as 1, +1 and 1.0
	spelling string // the first
	value    float64
	isNumber bool
	line     int // where it first appears
	rows     int
}

var errTooManyLabels = fmt.Errorf("the file has more than %d different labels, which is the limit", maxClasses)

func (l *labels) add(spelling string, line int, keep bool) error {
	id, known := l.bySpelling[spelling]
	if !known {
		c, err := newClass(spelling)
		if c.line = line; err != nil {
			return err
		}
		if !utf8.ValidString(spelling) {
			l.guessed = cmp.Or(l.guessed, line)
		}
		if id = int32(slices.IndexFunc(l.classes, func(old class) bool { return old.name == c.name })); id < 0 {
			if len(l.classes) == maxClasses {
				return errTooManyLabels
			}
			id, l.classes = int32(len(l.classes)), append(l.classes, c)
		}
		if l.bySpelling == nil {
			l.bySpelling = map[string]int32{}
		}
		l.bySpelling[strings.Clone(spelling)] = id
	}
	if l.classes[id].rows++; keep {
		l.ofRow = append(l.ofRow, id)
	}
	return nil
}

func newClass(spelling string) (class, error) {
	if len(spelling) > maxWord {
		return class{}, fmt.Errorf("the label %s is longer than %d bytes, which is the limit", quote(spelling), maxWord)
	}
	name, ok := decodeWord(spelling)
	if !ok {
		return class{}, fmt.Errorf("the label %s is in a legacy code page; save the file as UTF-8", quote(spelling))
	}
	c := class{name: name, spelling: name}
	if utf8.ValidString(spelling) {
		c.spelling = strings.Clone(spelling)
	}
	if n, ok := parseUngrouped(strings.Replace(name, "−", "-", 1)); ok {
		c.value, c.isNumber, c.name = n.value, true, features.Spell(n.value)
	}
	return c, nil
}

// decodeWord returns a copy of text in one normal form. Text that is not UTF-8
// is read as Windows-1252 if that is likely, and otherwise returned as it is.
func decodeWord(text string) (word string, ok bool) {
	if !utf8.ValidString(text) {
		if !isWestern(text) {
			return text, false
		}
		text, _ = charmap.Windows1252.NewDecoder().String(text) // it maps every byte
	}
	return strings.Clone(norm.NFKC.String(text)), true
}

// FindClass returns the position of a label, however it is spelled, among the
// model's classes, or -1. A full stop at its end makes no other class.
func FindClass(model *features.Schema, label string) int {
	c, err := newClass(label)
	if k := slices.Index(model.Classes, c.name); k >= 0 || err != nil {
		return k
	}
	return slices.IndexFunc(model.Classes, func(name string) bool { return strings.TrimSuffix(name, ".") == strings.TrimSuffix(c.name, ".") })
}

// positions returns, for each row that is kept, the position of its class.
func (l *labels) positions(find func(name string) int) []int {
	ofClass, ofRow := make([]int, len(l.classes)), make([]int, len(l.ofRow))
	for id, c := range l.classes {
		ofClass[id] = find(c.name)
	}
	for i, id := range l.ofRow {
		ofRow[i] = ofClass[id]
	}
	return ofRow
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
