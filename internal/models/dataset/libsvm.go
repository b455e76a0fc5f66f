package dataset

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/mlalm-go/mlalm/internal/models/features"
)

// libsvmLine matches a line whose first or second word is an index:value pair.
var libsvmLine = regexp.MustCompile(`^\s*(\S*[^\s,;]\s+)?(qid|[+-]?\d+):[^\s:,;]+(,\d+)?(\s|$)`)

// isLIBSVM takes a vote among the last lines, as a title may hold a colon and a
// broken row may not. A lone label is a row of zeros, and does not vote.
func isLIBSVM(head string) bool {
	pairs, others := 0, 0
	for _, line := range slices.Backward(slices.Collect(strings.Lines(head))) {
		line = stripComment(line[:min(len(line), maxWord)])
		if libsvmLine.MatchString(line) {
			pairs++
		} else if strings.ContainsAny(line, ",;|\t ") {
			others++
		}
		if pairs+others == tailRows {
			break
		}
	}
	return pairs > 0 && pairs >= others
}

func stripComment(line string) string {
	if isCommentLine(line) {
		return ""
	}
	line, _, _ = strings.Cut(line, "#")
	return trim(line)
}

// pairReader adds the rows of a LIBSVM file to a table.
type pairReader struct {
	table   *Table
	ignored []int
	row     sparseRow
}

func (t *Table) readLIBSVM(r *bufio.Reader) error {
	t.Format, t.Kind = features.LIBSVM, "LIBSVM"
	p := &pairReader{table: t}
	if err := p.assign(); err != nil {
		return err
	}
	for number, last := 1, false; !last; number++ {
		line, err := r.ReadString('\n')
		if last = err == io.EOF; err != nil && !last {
			return err
		}
		if line = stripComment(line); line == "" {
			continue
		}
		label, group, err := p.split(line)
		if err != nil {
			return fmt.Errorf("line %d: %w", number, err)
		}
		if err := t.addRow(p.row, label, group, number); err != nil {
			return err
		}
	}
	if t.width == 0 {
		return errors.New("no row has a feature")
	}
	for _, index := range p.ignored {
		if index >= t.width && t.request.Model == nil {
			return fmt.Errorf("-ignore %d: the greatest index is %d", index, t.width-1)
		}
	}
	return nil
}

// assign finds the indices that the request names.
func (p *pairReader) assign() error {
	t := p.table
	if t.request.Label != "" {
		return errors.New("-label is for tables; in a LIBSVM file the label is first")
	}
	for _, value := range t.request.Ignore {
		index, err := parseIndex("-ignore", value)
		if p.ignored = append(p.ignored, index); err != nil {
			return err
		}
	}
	if model := t.request.Model; model != nil && model.Format == features.LIBSVM {
		t.group = model.Group
	} else if t.request.Group != "" {
		index, err := parseIndex("-group", t.request.Group)
		t.group = &index
		return err
	}
	return nil
}

func parseIndex(flag, value string) (int, error) {
	index, err := strconv.Atoi(value)
	if err != nil || index < 0 {
		return 0, fmt.Errorf("%s %s: a LIBSVM file has no names; give a feature's index", flag, value)
	}
	return index, nil
}

// split sets the row from a line. The label is empty if the line starts with a pair.
func (p *pairReader) split(line string) (label, group string, err error) {
	t, previous, isFirst, group := p.table, -1, true, "0"
	p.row.reset()
	for word := range strings.FieldsSeq(line) {
		isLabel := isFirst && !strings.Contains(word, ":")
		if isFirst = false; isLabel {
			if label, err = word, checkLIBSVMLabel(word); err != nil {
				return "", "", err
			}
			continue
		}
		if strings.HasPrefix(word, "qid:") {
			continue
		}
		index, value, err := parsePair(word)
		if err != nil {
			return "", "", err
		}
		if index <= previous {
			return "", "", fmt.Errorf("index %d follows index %d; the indices of a row must be in increasing order", index, previous)
		}
		previous, t.hasZero, t.width = index, t.hasZero || index == 0, max(t.width, index+1)
		if t.group != nil && index == *t.group {
			group = features.Spell(value)
		}
		if !slices.Contains(p.ignored, index) {
			if index >= len(t.used) {
				t.used = append(t.used, make([]bool, t.width-len(t.used))...)
			}
			t.used[index] = true
			p.row.add(index, value)
		}
	}
	return label, group, nil
}

// pairRows gives each index its feature. A file shows its base only by using
// index 0, or by how far it reaches.
func (t *Table) pairRows(s *features.Schema) (featureRows, error) {
	last, shift := s.Features-1+s.IndexBase, 0
	if len(s.Indices) > 0 {
		last = s.Indices[s.Features-1]
	}
	switch top := t.width - 1; {
	case t.request.Model == nil:
		last = top
	case s.IndexBase == 1 && t.hasZero && top >= last:
		return nil, fmt.Errorf("the indices run from 0 to %d, but the model's run from 1 to %d", top, last)
	case s.IndexBase == 1 && t.hasZero:
		shift = 1
		t.note("the indices start at 0 and the model's at 1, so each is moved up by one")
	case s.IndexBase == 0 && !t.hasZero && top == last+1:
		shift = -1
		t.note("the indices run up to %d and the model's from 0 to %d, so each is moved down by one", top, last)
	case s.IndexBase == 0 && !t.hasZero:
		t.note("the model's indices start at 0, which this file never uses; if its own start at 1, the scores are wrong")
	}
	if t.width-1+shift > last {
		t.note("indices %d to %d are beyond the model's features, and are left out", last-shift+1, t.width-1)
	}
	if shift != 0 {
		t.group = nil // it was read at the model's index
	}
	return func(i int, made featureRow) featureRow {
		row := t.sparse.row(i)
		for e, index := range row.index {
			if j, found := s.FeatureAt(int(index) + shift); found {
				made.add(j, row.value[e])
			}
		}
		return made
	}, nil
}

func checkLIBSVMLabel(label string) error {
	_, isNumber := features.ParsePlain(label)
	switch {
	case isNumber:
		return nil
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
	value, ok := features.ParsePlain(right)
	if !ok {
		return 0, 0, fmt.Errorf("the value in %s is not a finite number", quote(word))
	}
	return int(wide), value, nil
}
