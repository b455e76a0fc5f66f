package dataset

import (
	"slices"
	"strconv"
	"strings"
)

// separators are in order of trust: a comma or a space may also be part of a number.
const separators = "\t;|, "

// sample is the head of a CSV file, split by one separator.
type sample struct {
	separator rune
	rows      []record
	numeric   int            // the rows that are numbers and then a label
	numbers   int            // the cells that are numbers
	width     int            // the commonest among the numeric rows, or failing that among all
	labels    map[string]int // how many rows end in each cell
}

// bestSample splits head by the separator that makes it most like a table of numbers.
func bestSample(head string) *sample {
	var best *sample
	for _, separator := range separators {
		s := newSample(head, separator)
		if best == nil || slices.Compare(s.score(), best.score()) > 0 {
			best = s
		}
	}
	return best
}

func (s *sample) score() []int {
	if s.numeric > 0 {
		return []int{s.numeric}
	}
	return []int{0, s.numbers, min(s.width, 2)}
}

func newSample(head string, separator rune) *sample {
	s := &sample{separator: separator, labels: map[string]int{}}
	votes := map[int]int{}
	rows := newRecords(strings.NewReader(head), separator)
	for r, err := rows.next(); err == nil; r, err = rows.next() {
		s.rows = append(s.rows, r)
		s.labels[r.label()]++
		width := len(r.cells)
		votes[width]++
		numbers, _, words := countCells(r.cells[:width-1])
		if s.numbers += numbers; numbers > 0 && words == 0 {
			s.numeric++
			votes[width] += headLines
		}
		if votes[width] > votes[s.width] {
			s.width = width
		}
	}
	return s
}

func countCells(cells []string) (numbers, missing, words int) {
	for _, cell := range cells {
		switch {
		case isNumber(cell):
			numbers++
		case isMissing(cell):
			missing++
		default:
			words++
		}
	}
	return numbers, missing, words
}

// isData tells a row of data from a title or a header. It errs towards data,
// so that a broken first row is reported and not dropped.
func (s *sample) isData(i int) bool {
	r := s.rows[i]
	if len(r.cells) == 1 || isComment(r) || s.isNumberedHeader(i) {
		return false
	}
	numbers, missing, words := countCells(r.cells[:len(r.cells)-1])
	likeLabel := isNumber(r.label()) || s.labels[r.label()] > 1
	if len(r.cells) != s.width {
		return numbers > 0 && words == 0 && (likeLabel || numbers > 1)
	}
	if isMissing(r.label()) {
		return numbers > words
	}
	if likeLabel {
		return numbers+missing > 0 || (isNumber(r.label()) && s.numeric == 0)
	}
	return numbers > words && !isLabelName(r.label()) && !s.allEndInNumbers(i+1)
}

// allEndInNumbers reports whether the rows from the given one on, at least
// two, have numbers for labels.
func (s *sample) allEndInNumbers(from int) bool {
	return len(s.rows) >= from+2 && !slices.ContainsFunc(s.rows[from:], func(r record) bool { return !isNumber(r.label()) })
}

// isNumberedHeader spots the names 0, 1, 2, ... that pandas gives to columns.
// A row of data might count up too, so it takes more evidence: a cell left
// empty for row names, several features, or enough rows without its label.
func (s *sample) isNumberedHeader(i int) bool {
	const manyFeatures, manyRows = 5, 10
	r := s.rows[i]
	names := r.cells[:len(r.cells)-1]
	indexed := names[0] == "" && i+1 < len(s.rows) && s.rows[i+1].cells[0] != ""
	if indexed {
		names = names[1:]
	}
	for j, name := range names {
		if name != strconv.Itoa(j) {
			return false
		}
	}
	unique := s.labels[r.label()] == 1
	if isNumber(r.label()) {
		return r.label() == strconv.Itoa(len(names)) && (indexed || len(names) >= manyFeatures || (unique && len(s.rows) > manyRows))
	}
	return unique && (indexed || len(names) >= manyFeatures || len(s.rows) > manyRows)
}
