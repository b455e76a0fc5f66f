package dataset

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
)

// separators are in order of trust: a comma or a space may also be part of a number.
const separators = "\t;|, "

// tailRows end a sample. They show the table's shape, as no title reaches them.
const tailRows = 20

// sample is the head of a CSV file, split by one separator.
type sample struct {
	separator rune
	rows      []record
	err       error // that ended the rows
	width     int
	// score counts the tail's rows of that width: those that are numbers and then
	// a label, those that have a number, and all.
	score  [3]int
	isText []bool          // by column
	lasts  map[string]int  // how many rows end in each cell
	known  map[string]bool // the values of a model's text columns
}

// bestSample splits head by the separator that makes it most like a table.
func bestSample(head string) *sample {
	best := &sample{separator: ','}
	for _, separator := range separators {
		if !strings.ContainsRune(head, separator) {
			continue
		}
		s := &sample{separator: separator}
		s.split(head)
		s.judgeWidth()
		if order := slices.Compare(s.score[:], best.score[:]); order > 0 || (order == 0 && s.err != nil) {
			best = s
		}
	}
	if best.rows == nil && best.err == nil { // a single column
		best.split(head)
		best.width = 1
	}
	best.judgeColumns()
	return best
}

func (s *sample) split(head string) {
	number := 0
	for line := range strings.Lines(head) { // csvRecords would first split as much as the limit
		if number++; strings.Count(line, string(s.separator)) > maxColumns {
			s.err = fmt.Errorf("line %d: %w", number, errTooWide)
			return
		}
	}
	next := csvRecords(strings.NewReader(head), s.separator)
	for {
		r, err := next()
		if err != nil {
			if err != io.EOF {
				s.err = err
			}
			return
		}
		r.cells = slices.Clone(r.cells)
		s.rows = append(s.rows, r)
	}
}

func (s *sample) tail() []record {
	var tail []record
	for i := len(s.rows) - 1; i >= 0 && len(tail) < tailRows; i-- {
		if !s.rows[i].isComment(s.rows[i].written) {
			tail = append(tail, s.rows[i])
		}
	}
	slices.Reverse(tail)
	return tail
}

func (s *sample) judgeWidth() {
	tail := s.tail()
	// A phrase has spaces too, so they part the cells only if nothing else does.
	isSplit := func(r record) bool {
		return s.separator != ' ' || !slices.ContainsFunc(r.cells, func(cell string) bool { return strings.ContainsAny(cell, separators) && !isNumber(cell) })
	}
	hasNumber := func(r record) bool { return slices.ContainsFunc(r.cells[:len(r.cells)-1], isNumber) && isSplit(r) }
	allNumbers := func(r record) bool {
		moreTrusted := separators[:strings.IndexRune(separators, s.separator)]
		return hasNumber(r) && !slices.ContainsFunc(r.cells[:len(r.cells)-1], isWord) && !strings.ContainsAny(r.last(), moreTrusted)
	}
	ranks := [...][]record{prevailing(tail, allNumbers), prevailing(tail, hasNumber), prevailing(tail, isSplit)}
	for _, voters := range ranks {
		if s.width == 0 {
			s.width = commonestWidth(voters)
		}
	}
	for i := 0; i < len(ranks) && s.width > 1; i++ {
		s.score[i] = countFitting(ranks[i], s.width)
	}
}

// prevailing returns the rows of a kind, if they are most of those from the first
// of them on. In a short file the titles before it may outnumber them.
func prevailing(rows []record, isOfKind func(record) bool) []record {
	ofKind := slices.DeleteFunc(slices.Clone(rows), func(r record) bool { return !isOfKind(r) })
	if 2*len(ofKind) <= len(rows)-slices.IndexFunc(rows, isOfKind) {
		return nil
	}
	return ofKind
}

func commonestWidth(rows []record) (width int) {
	votes, written := map[int]int{}, 0
	for _, r := range rows {
		if votes[r.written]++; votes[r.written] >= votes[written] {
			written = r.written
		}
	}
	for _, r := range rows {
		if r.written == written {
			width = max(width, len(r.cells))
		}
	}
	return width
}

func countFitting(rows []record, width int) (count int) {
	for _, r := range rows {
		if r.fits(width) {
			count++
		}
	}
	return count
}

// judgeColumns finds the columns of words, from the later half of the tail.
func (s *sample) judgeColumns() {
	s.lasts = map[string]int{}
	for _, r := range s.rows {
		s.lasts[r.last()]++
	}
	tail := slices.DeleteFunc(s.tail(), func(r record) bool { return !r.fits(s.width) })
	s.isText = make([]bool, s.width)
	for column := range s.width {
		lead := 0
		for _, r := range tail[len(tail)/2:] {
			if cell := r.cell(column); isNumber(cell) {
				lead--
			} else if !lacksValue(cell) {
				lead++
			}
		}
		s.isText[column] = lead > 0
	}
}

// countCells counts the cells before the last, in the columns that hold numbers.
func (s *sample) countCells(r record) (numbers, missing, words int) {
	for column, cell := range r.cells[:len(r.cells)-1] {
		switch {
		case column < s.width && s.isText[column]:
		case isNumber(cell):
			numbers++
		case lacksValue(cell):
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
	if r.isComment(s.width) || s.isNumberedHeader(i) {
		return false
	}
	var recurring, allWords int
	if r.fits(s.width) {
		recurring, allWords = s.countRecurring(i)
	}
	numbers, missing, words := s.countCells(r)
	isFull, followsFull := len(r.cells) == s.width, i > 0 && len(s.rows[i-1].cells) == s.width && !s.rows[i-1].isComment(s.width)
	onlyWords := !slices.Contains(s.isText[:s.width-1], false) // but perhaps in the last column
	likeLabel := isNumber(r.last()) || s.lasts[r.last()] > 1
	switch {
	case recurring > 0 && recurring == allWords:
		return true
	case r.fits(s.width) && !isFull && words == 0 && (isNumber(r.last()) || recurring > 0) && (followsFull || allWords == 0):
		return true // its last cells are empty
	case !isFull:
		return numbers > 0 && (words == 0 && (likeLabel || numbers > 1) || s.lasts[r.last()] > 1 && isWord(r.last()))
	case recurring == 0 && slices.ContainsFunc(r.cells, isLabelName):
		return false
	case onlyWords && !s.isText[s.width-1]:
		return !isWord(r.last())
	case onlyWords:
		return followsFull || slices.ContainsFunc(r.cells[:s.width-1], isNumber) || (recurring > 0 && 2*recurring >= allWords)
	case lacksValue(r.last()):
		return numbers+missing > words
	case likeLabel:
		return numbers+missing > 0
	}
	return numbers > max(words, allWords-recurring-1) && !s.allEndInNumbers(i+1)
}

// countRecurring counts a row's words, and those that are values of their columns
// elsewhere too, as a header's are not.
func (s *sample) countRecurring(i int) (recurring, words int) {
	const fewCopies, rare = 2, 10
	r, below := s.rows[i], s.rows[i+1:min(i+1+headLines, len(s.rows))]
	others := slices.DeleteFunc(slices.Clone(below), func(other record) bool { return slices.Equal(other.cells, r.cells) })
	for column, cell := range r.cells {
		if !isWord(cell) {
			continue
		}
		if words++; s.known[cell] || slices.ContainsFunc(others, func(other record) bool { return other.cell(column) == cell }) {
			recurring++
		}
	}
	// Joined files repeat their header too, but seldom.
	copies := len(below) - len(others)
	if copies > fewCopies && rare*copies >= len(below) && (recurring > 0 || !slices.Contains(s.isText, false)) {
		return words, words
	}
	return recurring, words
}

// allEndInNumbers reports whether the rows from the given one on, at least
// two, end in numbers.
func (s *sample) allEndInNumbers(from int) bool {
	return len(s.rows) >= from+2 && !slices.ContainsFunc(s.rows[from:], func(r record) bool { return !isNumber(r.last()) })
}

// isNumberedHeader spots the names 0, 1, 2, ... that pandas gives to columns.
// A row of data might count up too, so it takes more evidence: a cell left
// empty for row names, several features, or enough rows without its label.
func (s *sample) isNumberedHeader(i int) bool {
	const manyFeatures, manyRows = 5, 10
	r := s.rows[i]
	names := r.cells[:len(r.cells)-1]
	if len(names) == 0 {
		return false
	}
	indexed := names[0] == "" && i+1 < len(s.rows) && s.rows[i+1].cells[0] != ""
	if indexed {
		names = names[1:]
	}
	for j, name := range names {
		if name != strconv.Itoa(j) {
			return false
		}
	}
	unique := s.lasts[r.last()] == 1
	if isNumber(r.last()) {
		return r.last() == strconv.Itoa(len(names)) && (indexed || len(names) >= manyFeatures || (unique && len(s.rows) > manyRows))
	}
	return unique && (indexed || len(names) >= manyFeatures || len(s.rows) > manyRows)
}
