package dataset

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/mlalm-go/mlalm/internal/models/features"
)

// absent is the place of a column that a file does not have.
const absent = -1

// roles say which columns of a file are read, and as what.
type roles struct {
	features     []int // in the order in which they are stored
	label, group int
	blank        []int // those that have neither a name nor values
}

// askedRoles returns the columns that the request names.
func (t *Table) askedRoles(l *layout) (r roles, ignored []bool, err error) {
	r.label, r.group, ignored = absent, absent, make([]bool, l.width)
	if t.request.Label != "" {
		if r.label, err = l.find("-label", t.request.Label); err != nil {
			return r, nil, err
		}
	}
	if t.request.Group != "" {
		if r.group, err = l.find("-group", t.request.Group); err != nil {
			return r, nil, err
		}
	}
	for _, value := range t.request.Ignore {
		column, err := l.find("-ignore", value)
		if err != nil {
			return r, nil, err
		}
		if ignored[column] = true; column == r.label {
			return r, nil, fmt.Errorf("-label and -ignore both name %s", l.describe(column))
		}
	}
	return r, ignored, nil
}

// chooseRoles judges the columns of a training file by its first rows.
func (t *Table) chooseRoles(l *layout, first []record) (roles, error) {
	r, ignored, err := t.askedRoles(l)
	if err != nil {
		return r, err
	}
	if r.label == absent {
		for r.label = l.width - 1; r.label > 0 && ignored[r.label]; {
			r.label--
		}
		if err := l.checkLabelName(r.label, ignored); err != nil {
			return r, err
		}
	}
	if r.group == r.label {
		return r, fmt.Errorf("-group names %s, which is the label", l.describe(r.group))
	} else if r.group != absent {
		t.group = new(r.group + 1)
	}
	t.inputs = make([]features.Column, l.width)
	for column := range l.width {
		t.inputs[column] = features.Column{Name: l.name(column), Role: features.Ignored}
		switch {
		case column == r.label:
			t.inputs[column].Role = features.Label
		case ignored[column]:
		case l.isBlank(column, first):
			r.blank = append(r.blank, column)
		case l.isRowNames(column, first):
			t.note("column 1 has no name, so it is read as row names and left out")
		default:
			r.features = append(r.features, column)
		}
	}
	if len(r.features) == 0 {
		return r, fmt.Errorf("line %d: the row has no feature beside its label", l.firstLine)
	}
	if !t.request.Literal {
		r.features = t.withoutIDs(l, r, first)
	}
	return r, nil
}

// checkLabelName refuses a label that was not asked for, if the header points to another.
func (l *layout) checkLabelName(label int, ignored []bool) error {
	if l.header == nil || isLabelName(l.header[label]) {
		return nil
	}
	for column, name := range l.header {
		// Further in, "class" or "target" may well be a feature.
		if !ignored[column] && (strings.EqualFold(name, "label") || (column == 0 && isLabelName(name))) {
			return fmt.Errorf("column %d is named %s, but the label is by default the last; say which it is with -label %s or -label %d",
				column+1, quote(name), name, label+1)
		}
	}
	return nil
}

func isLabelName(name string) bool {
	return slices.Contains([]string{"label", "labels", "class", "target"}, strings.ToLower(name))
}

func (l *layout) isBlank(column int, rows []record) bool {
	return l.name(column) == "" && !slices.ContainsFunc(rows, func(r record) bool { return r.cell(column) != "" })
}

// isRowNames knows the first column that pandas and R write under an empty name.
func (l *layout) isRowNames(column int, rows []record) bool {
	if column > 0 || l.header == nil || l.width <= 2 || (l.name(0) != "" && l.name(0) != "Unnamed: 0") {
		return false
	}
	k := judgeKeys(rows, 0)
	return k.different == len(rows) && !k.hasMark
}

var idName = regexp.MustCompile(`(?i:^(id|index|idx|row|uuid|key)$|[_ .-]id$|^id[_ .-])|[a-z](Id|ID)$`)

// withoutIDs leaves out the columns that plainly tell the rows apart and nothing else.
func (t *Table) withoutIDs(l *layout, r roles, rows []record) (kept []int) {
	const (
		enoughRows = 10  // to tell an id that has no such name
		longNumber = 1e5 // from which few measurements are whole numbers
	)
	for i, column := range r.features {
		named := idName.MatchString(l.name(column))
		if isOnly := len(kept) == 0 && i == len(r.features)-1; isOnly || column == r.group || (!named && (i > 0 || len(rows) < enoughRows)) {
			kept = append(kept, column)
			continue
		}
		k := judgeKeys(rows, column)
		nearlyAllDiffer := !k.hasMark && 10*k.different >= 9*len(rows)
		if (named && nearlyAllDiffer) || k.countsUp || (k.words == len(rows) && k.different == len(rows)) {
			t.note("%s is an id, and is left out", l.describe(column))
			continue
		}
		if kept = append(kept, column); nearlyAllDiffer && k.greatest >= longNumber && k.words == 0 {
			t.note("%s is used as a feature, but looks like an id; if it is one, add -ignore %d", l.describe(column), column+1)
		}
	}
	return kept
}

// keys describes the cells of a column that may name the rows.
type keys struct {
	different, words  int
	greatest          float64
	hasMark, countsUp bool
}

func judgeKeys(rows []record, column int) keys {
	k, seen, previous := keys{countsUp: true}, map[string]bool{}, math.NaN()
	for i, r := range rows {
		n, isNumber := parseNumber(r.cell(column))
		seen[r.cell(column)] = true
		if !isNumber {
			k.words++
		}
		k.hasMark, k.greatest = k.hasMark || n.mark != 0, max(k.greatest, n.value)
		k.countsUp, previous = k.countsUp && isNumber && (i == 0 || n.value == previous+1), n.value
	}
	k.different = len(seen)
	return k
}

// otherLabels offers the columns that could be the label, unless one was asked for.
func (t *Table) otherLabels() string {
	const shown = 3
	if t.request.Label != "" || t.request.Model != nil {
		return ""
	}
	var offers []string
	for _, c := range t.columns {
		if c.couldBeLabel(t.rows) && len(offers) < shown {
			offers = append(offers, fmt.Sprintf("-label %s", cmp.Or(c.name, fmt.Sprint(c.place+1))))
		}
	}
	if len(offers) == 0 {
		return ""
	}
	return fmt.Sprintf("; if the label is not %s, name it, as in %s", t.LabelColumn, strings.Join(offers, " or "))
}
