package dataset

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
)

// arffQuoted matches a name or a value in either kind of quotes.
const arffQuoted = `'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"`

var (
	arffAttribute = regexp.MustCompile(`^(?i:@attribute)\s+(` + arffQuoted + `|[^\s{]+)\s*(\S.*)$`)
	arffValue     = regexp.MustCompile(`^(?:` + arffQuoted + `)`)
	arffEscape    = regexp.MustCompile(`\\(.)`)
)

func isARFF(head string) bool {
	for line := range strings.Lines(head) {
		if line = trim(line); line != "" && !isCommentLine(line) {
			return hasKeyword(line, "@relation")
		}
	}
	return false
}

func hasKeyword(line, keyword string) bool {
	return len(line) >= len(keyword) && strings.EqualFold(line[:len(keyword)], keyword)
}

// arffLines reads the lines that are neither blank nor comments.
type arffLines struct {
	r      *bufio.Reader
	number int
}

func (a *arffLines) next() (string, error) {
	for {
		line, err := a.r.ReadString('\n')
		if err != nil && (err != io.EOF || line == "") {
			return "", err
		}
		a.number++
		if line = trim(line); line != "" && line[0] != '%' {
			return line, nil
		}
	}
}

func (t *Table) readARFF(r *bufio.Reader) error {
	t.Kind = "ARFF"
	lines := &arffLines{r: r}
	l, err := lines.readHeader()
	if err != nil {
		return err
	}
	return t.readCells(l, func() (record, error) {
		for {
			line, err := lines.next()
			if err != nil {
				return record{}, err
			}
			if line[0] == '{' {
				return record{}, fmt.Errorf("line %d: the row is in ARFF's sparse form, which is not read; save the file as LIBSVM", lines.number)
			}
			if row := newRecord(lines.number, splitARFF(line, l.width+1)); len(row.cells) > 0 {
				return row, nil
			}
		}
	})
}

func (a *arffLines) readHeader() (*layout, error) {
	l := &layout{separator: ','}
	for {
		line, err := a.next()
		if err == io.EOF {
			return nil, errors.New("the ARFF file has no line @data")
		} else if err != nil {
			return nil, err
		}
		switch parts := arffAttribute.FindStringSubmatch(line); {
		case l.width > maxColumns:
			return nil, fmt.Errorf("line %d: %w", a.number, errTooWide)
		case parts != nil:
			l.header, l.nominal, l.width = append(l.header, unquoteARFF(parts[1])), append(l.nominal, parts[2][0] == '{'), l.width+1
		case hasKeyword(line, "@data") && l.width > 0:
			l.firstLine = a.number + 1
			return l, nil
		case line[0] != '@' && line[0] != '#' && l.width == 0, hasKeyword(line, "@attribute"), hasKeyword(line, "@data"):
			return nil, fmt.Errorf("line %d: %s is not @attribute with a name and a type", a.number, quote(line))
		} // anything else continues a list of values, or is a keyword that changes nothing here
	}
}

// splitARFF returns at most so many values of a row.
func splitARFF(line string, most int) (cells []string) {
	for more := true; more && len(cells) < most; {
		line = strings.TrimLeft(line, " \t")
		var quoted, rest string
		if strings.HasPrefix(line, "'") || strings.HasPrefix(line, `"`) {
			quoted = arffValue.FindString(line)
		}
		rest, line, more = strings.Cut(line[len(quoted):], ",")
		if before, _, isComment := strings.Cut(" "+rest, " %"); isComment {
			rest, more = before, false
		}
		cells = append(cells, unquoteARFF(quoted)+rest)
	}
	return cells
}

func unquoteARFF(text string) string {
	if len(text) < 2 || (text[0] != '\'' && text[0] != '"') {
		return text
	}
	return arffEscape.ReplaceAllString(text[1:len(text)-1], "$1")
}
