package dataset

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/mlalm-go/mlalm/internal/models/features"
)

// fewValues is the most different numbers that may be classes or categories, and not measurements.
const fewValues = 20

// column gathers what all the rows of a file, kept or not, hold in one column.
type column struct {
	place   int // in the file
	name    string
	numbers summary
	missing int
	words   *words // nil until there is one
	// wanted is the model's column, in a table for scoring.
	wanted *features.Column
	// nominal is set if the file declares that the numbers are categories.
	nominal bool
}

// summary describes some numbers.
type summary struct {
	count          int
	low, high, sum float64
	values         []float64 // the different ones, until they are more than fewValues
}

func (s *summary) add(value float64) {
	if s.count == 0 {
		s.low, s.high = value, value
	}
	s.count++
	s.low, s.high, s.sum = min(s.low, value), max(s.high, value), s.sum+value
	s.remember(value)
}

func (s *summary) remember(value float64) {
	if len(s.values) <= fewValues && !slices.Contains(s.values, value) {
		s.values = append(s.values, value)
	}
}

// merge adds other numbers, each changed by a function that keeps their order and their mean.
func (s *summary) merge(other *summary, change func(float64) float64) {
	if other.count == 0 {
		return
	}
	low, high := change(other.low), change(other.high)
	if s.count > 0 {
		low, high = min(low, s.low), max(high, s.high)
	}
	s.count, s.low, s.high, s.sum = s.count+other.count, low, high, s.sum+change(other.sum)
	for _, value := range other.values {
		s.remember(change(value))
	}
}

// mean stays within the numbers even if their sum overflows.
func (s *summary) mean() float64 { return min(max(s.sum/float64(max(s.count, 1)), s.low), s.high) }

// words number the different words of a column from 1, as a stored value cannot be 0.
type words struct {
	names      []string
	bySpelling map[string]int
	cells      int
	first      place
}

// repeatWord is addWord for a word that the column has had, which spares parsing it.
func (c *column) repeatWord(cell string) (number int, known bool) {
	if c.words != nil {
		if number, known = c.words.bySpelling[cell]; known {
			c.words.cells++
		}
	}
	return number, known
}

// addWord returns the number of the word.
func (c *column) addWord(at place) (int, error) {
	switch {
	case c.wanted != nil && c.wanted.Role == features.Number:
		return 0, fmt.Errorf("%s is not a number", quote(at.cell))
	case len(at.cell) > maxWord:
		return 0, fmt.Errorf("the text %s is too long to be a category%s", quote(at.cell), c.ignoreAdvice())
	case c.words == nil:
		c.words = &words{bySpelling: map[string]int{}, first: place{at.line, strings.Clone(at.cell)}}
	}
	w := c.words
	w.cells++
	name, ok := decodeWord(at.cell)
	if !ok {
		return 0, fmt.Errorf("%s is in a legacy code page; save the file as UTF-8", quote(at.cell))
	}
	isKept := true
	if c.wanted != nil && len(w.names) >= maxCategories {
		if _, found := slices.BinarySearch(c.wanted.Values, name); !found {
			name, isKept = "", false // one name will do for all further words that the model lacks
		}
	}
	number := 1 + slices.Index(w.names, name)
	if number == 0 {
		if c.wanted == nil && len(w.names) == maxCategories {
			return 0, fmt.Errorf("the column has more than %d different texts, too many for categories%s", maxCategories, c.ignoreAdvice())
		}
		w.names = append(w.names, name)
		number = len(w.names)
	}
	if isKept {
		w.bySpelling[strings.Clone(at.cell)] = number
	}
	return number, nil
}

func (c *column) ignoreAdvice() string {
	return fmt.Sprintf("; leave it out with -ignore %d", c.place+1)
}

func (c *column) addMissing(cell string) error {
	if c.wanted != nil && c.wanted.Role == features.Number && c.wanted.Fill == nil {
		return fmt.Errorf("%s is a missing value, and this model keeps none to fill in; replace it, or remove the row", quote(cell))
	}
	c.missing++
	return nil
}

func (c *column) isText() bool { return c.words != nil }

// values returns the different values of a text column, sorted.
func (c *column) values() []string {
	var values []string
	if c.words != nil {
		values = slices.Clone(c.words.names)
	}
	for _, value := range c.numbers.values {
		values = append(values, features.Spell(value))
	}
	if c.missing > 0 {
		values = append(values, features.Missing)
	}
	slices.Sort(values)
	return slices.Compact(values)
}

// checkText refuses words that are slips among numbers, or too many to learn from.
func (c *column) checkText(rows int) error {
	const (
		rarest      = 100 // numbers for each word, past which the words are slips
		smallestCap = 10
	)
	w := c.words
	if n := c.numbers.count; len(c.numbers.values) > fewValues || (n > 0 && w.cells == 1) || n > rarest*w.cells {
		return fmt.Errorf("line %d, %s: %s is not a number, as %d others in the column are; correct it, or leave the column out with -ignore %d",
			w.first.line, describe(c.place, c.name), quote(w.first.cell), n, c.place+1)
	}
	if len(w.names) > max(smallestCap, rows/2) {
		return fmt.Errorf("%s has %d different texts in %d rows, such as %s, too many for categories%s",
			describe(c.place, c.name), len(w.names), rows, quote(w.first.cell), c.ignoreAdvice())
	}
	return nil
}

func (c *column) couldBeLabel(rows int) bool {
	different := len(c.numbers.values)
	if c.words != nil {
		different += len(c.words.names)
	}
	hasFraction := slices.ContainsFunc(c.numbers.values, func(value float64) bool { return value != math.Trunc(value) })
	return different >= 2 && different <= min(fewValues, max(2, rows/2)) && c.missing == 0 && !hasFraction
}
