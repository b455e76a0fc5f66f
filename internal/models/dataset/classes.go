package dataset

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/mlalm-go/mlalm/internal/models/features"
)

func (t *Table) addLabel(spelling string, line int, keep bool) error {
	if t.unlabelled {
		return nil
	}
	err := errNoLabel
	if spelling != "" {
		err = t.labels.add(spelling, line, keep)
	}
	if err == nil {
		return nil
	}
	advice := t.otherLabels()
	if advice == "" && t.LabelColumn != "" { // the rows so far may be too few to offer a column
		advice = fmt.Sprintf("; if the label is not %s, name it with -label", t.LabelColumn)
	}
	return t.dropLabels(fmt.Errorf("%s %d: %w%s", t.unit(), line, err, advice))
}

var errNoLabel = errors.New("the row has no label")

// dropLabels goes on without the labels if the request allows that, and otherwise returns the cause.
func (t *Table) dropLabels(cause error) error {
	if !t.request.LabelsOptional {
		return cause
	}
	if t.labels.classes != nil {
		t.note("the rows are not scored: %v", cause)
	}
	t.unlabelled, t.labels = true, labels{}
	return nil
}

// unit is what the positions of the table's labels count.
func (t *Table) unit() string {
	if t.Format == features.IDX {
		return "image"
	}
	return "line"
}

func (t *Table) addGroup(spelling string, line int, keep bool) error {
	const maxGroups = 100
	if features.IsMissing(spelling) {
		spelling = features.Missing
	}
	err := t.groups.add(spelling, line, keep)
	if len(t.groups.classes) > maxGroups {
		return fmt.Errorf("the protected column has more than %d different values, too many for groups", maxGroups)
	}
	return err
}

// classify returns the position of each row's label among the model's classes.
func (t *Table) classify(model *features.Schema) ([]int, error) {
	for _, c := range t.labels.classes {
		if FindClass(model, c.name) < 0 {
			return nil, t.dropLabels(fmt.Errorf("%s %d: the label %s is not among the model's classes, %s",
				t.unit(), c.line, quote(c.name), quote(fmt.Sprint(model.Classes))))
		}
	}
	if t.unlabelled {
		return nil, nil
	}
	return t.labels.positions(func(name string) int { return FindClass(model, name) }), nil
}

// checkTextLabels refuses labels that would make a class out of a slip.
func (t *Table) checkTextLabels() error {
	classes := t.labels.classes
	hasWords := slices.ContainsFunc(classes, func(c class) bool { return !c.isNumber && !lacksValue(c.name) })
	hasNumbers := slices.ContainsFunc(classes, func(c class) bool { return c.isNumber })
	alike := map[string]class{}
	for _, c := range classes {
		if c.name == "?" || features.IsSpreadsheetError(c.name) || (lacksValue(c.name) && hasNumbers && !hasWords) {
			return t.dropLabels(fmt.Errorf("line %d: the label %s is a missing value; replace it, or remove the row%s", c.line, quote(c.name), t.otherLabels()))
		}
		key := strings.TrimSuffix(c.name, ".")
		if utf8.RuneCountInString(key) > 1 { // "a" and "A" are classes of handwriting
			key = strings.ToLower(key)
		}
		if other, found := alike[key]; found {
			return t.dropLabels(fmt.Errorf("line %d: the label %s is nearly %s, of line %d; spell them alike if they are one class, or rename one",
				c.line, quote(c.name), quote(other.name), other.line))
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
	classes, others := t.labels.classes, t.otherLabels()
	fraction := slices.IndexFunc(classes, func(c class) bool { return c.value != math.Trunc(c.value) })
	lone := slices.DeleteFunc(slices.Clone(classes), func(c class) bool { return c.rows > 1 })
	many := len(classes) > fewValues
	switch {
	case len(classes) < 2:
		return fmt.Errorf("every row has the label %s, and training needs at least two classes%s", quote(classes[0].name), others)
	case fraction >= 0 && (many || len(classes) > max(2, t.rows/2)):
		return fmt.Errorf("line %d: the label %s is one of %d in %d rows, so the labels look like measurements, not classes%s",
			classes[fraction].line, quote(classes[fraction].name), len(classes), t.rows, others)
	case many && 5*len(lone) >= len(classes) && others != "" && !t.request.Literal:
		return fmt.Errorf("there are %d different labels in %d rows, so they do not look like classes%s; if it is, say -label %d",
			len(classes), t.rows, others, 1+slices.IndexFunc(t.inputs, func(c features.Column) bool { return c.Role == features.Label }))
	}
	if len(lone) > 0 && t.Format != features.IDX {
		t.note("line %d: no other row has the label %s", lone[0].line, quote(lone[0].name))
	}
	if others != "" && t.columns[0].place == 0 && t.columns[0].name == "" && t.columns[0].couldBeLabel(t.rows) {
		t.note("the label is taken from the last column, but the first could be one too; if it is, add -label 1")
	}
	return nil
}
