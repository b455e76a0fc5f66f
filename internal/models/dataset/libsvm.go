package dataset

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
)

// libsvmLine matches a line whose first or second word is an index:value pair.
var libsvmLine = regexp.MustCompile(`^\s*(\S*[^\s,;]\s+)?(qid|[+-]?\d+):[^\s:,;]*(,\d+)?(\s|$)`)

// isLIBSVM takes a vote among the lines, as a title may hold a colon and a
// broken row may not. A lone label is a row of zeros, and does not vote.
func isLIBSVM(head string) bool {
	pairs, others := 0, 0
	for line := range strings.Lines(head) {
		line = stripComment(line)
		if libsvmLine.MatchString(line) {
			pairs++
		} else if strings.ContainsAny(line, ",;|\t ") {
			others++
		}
	}
	return pairs > 0 && pairs >= others
}

func stripComment(line string) string {
	line, _, _ = strings.Cut(line, "#")
	return trim(line)
}

func (t *Table) readLIBSVM(r *bufio.Reader) error {
	t.Format = LIBSVM
	var row sparseRow
	for number, last := 1, false; !last; number++ {
		line, err := r.ReadString('\n')
		if last = err == io.EOF; err != nil && !last {
			return err
		}
		if line = stripComment(line); line == "" {
			continue
		}
		if err := t.addLIBSVMRow(line, number, &row); err != nil {
			return fmt.Errorf("line %d: %w", number, err)
		}
	}
	if t.width == 0 {
		return errors.New("no row has a feature")
	}
	return nil
}

func (t *Table) addLIBSVMRow(line string, number int, row *sparseRow) error {
	row.reset()
	label, previous := "", -1
	for word := range strings.FieldsSeq(line) {
		if label == "" {
			label = word
			if err := checkLIBSVMLabel(label); err != nil {
				return err
			}
			continue
		}
		if strings.HasPrefix(word, "qid:") {
			continue
		}
		index, value, err := parsePair(word)
		if err != nil {
			return err
		}
		if index <= previous {
			return fmt.Errorf("index %d follows index %d; the indices of a row must be in increasing order", index, previous)
		}
		row.add(index, value)
		previous, t.hasZero = index, t.hasZero || index == 0
	}
	t.width = max(t.width, previous+1)
	if err := t.sparse.add(*row); err != nil {
		return err
	}
	return t.labels.add(label, number)
}

func checkLIBSVMLabel(label string) error {
	_, isNumber := parsePlain(label)
	switch {
	case isNumber:
		return nil
	case strings.Contains(label, ":"):
		return fmt.Errorf("the row starts with %s, and has no label", quote(label))
	case strings.Contains(label, ","):
		return fmt.Errorf("the row has several labels, %s; multilabel data cannot be used, as each row needs one class", quote(label))
	}
	return fmt.Errorf("the label %s is not a number, as the LIBSVM format requires", quote(label))
}

func parsePair(word string) (index int, value float64, err error) {
	left, right, found := strings.Cut(word, ":")
	wide, err := strconv.ParseUint(left, 10, 64)
	switch {
	case !found:
		return 0, 0, fmt.Errorf("%s is not an index:value pair", quote(word))
	case errors.Is(err, strconv.ErrSyntax):
		return 0, 0, fmt.Errorf("the index in %s is not a whole number from 0 up", quote(word))
	case wide > maxFeatures:
		return 0, 0, fmt.Errorf("the feature index in %s is past the limit of %d", quote(word), maxFeatures)
	}
	value, ok := parsePlain(right)
	if !ok {
		return 0, 0, fmt.Errorf("the value in %s is not a finite number", quote(word))
	}
	return int(wide), value, nil
}
