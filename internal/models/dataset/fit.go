package dataset

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/mlalm-go/mlalm/internal/models/features"
)

const pixelDivisor = 255

// fit returns the schema for training on the table. IDX pixels are divided by
// 255, and LIBSVM values are kept. A column of numbers is scaled to [0, 1], with
// its mean for a missing one; a column of text gives a feature for each value.
func (t *Table) fit() (*features.Schema, error) {
	if err := t.checkTrainable(); err != nil {
		return nil, err
	}
	s := &features.Schema{Format: t.Format, Features: t.width, IndexBase: 1, Group: t.group}
	for _, c := range t.labels.sorted() {
		s.Classes, s.Spellings = append(s.Classes, c.name), append(s.Spellings, c.spelling)
	}
	if slices.Equal(s.Classes, s.Spellings) {
		s.Spellings = nil
	}
	switch t.Format {
	case features.IDX:
		s.Offset, s.Divisor = make([]float64, t.width), slices.Repeat([]float64{pixelDivisor}, t.width)
	case features.LIBSVM:
		t.fitIndices(s)
	case features.CSV:
		if err := t.fitColumns(s); err != nil {
			return nil, err
		}
	}
	return s, s.Validate()
}

func (t *Table) fitColumns(s *features.Schema) error {
	s.Inputs = slices.Clone(t.inputs)
	var texts, twins, gaps []string
	for _, c := range t.columns {
		input := &s.Inputs[c.place]
		if !c.isText() {
			input.Role, input.Fill = features.Number, new(c.numbers.mean())
			s.Names, s.Offset, s.Divisor = append(s.Names, c.name), append(s.Offset, c.numbers.low), append(s.Divisor, cmp.Or(c.numbers.high-c.numbers.low, 1))
			if c.missing > 0 {
				gaps = append(gaps, fmt.Sprintf("%d in %s", c.missing, describe(c.place, c.name)))
			}
			continue
		}
		if err := c.checkText(t.rows); err != nil {
			return err
		}
		input.Role, input.Values = features.Text, c.values()
		folded := map[string]string{}
		for _, value := range input.Values {
			if twin, found := folded[strings.ToLower(value)]; found && len(value) > 1 {
				twins = append(twins, fmt.Sprintf("%s and %s in %s", quote(twin), quote(value), describe(c.place, c.name)))
			}
			folded[strings.ToLower(value)] = value
			s.Names, s.Offset, s.Divisor = append(s.Names, c.name+"="+value), append(s.Offset, 0), append(s.Divisor, 1)
		}
		texts = append(texts, fmt.Sprintf("%d for %s", len(input.Values), describe(c.place, c.name)))
	}
	if s.Features = len(s.Offset); !slices.ContainsFunc(t.inputs, func(c features.Column) bool { return c.Name != "" }) {
		s.Names = nil
	}
	t.noteList("text gives a feature for each of its values", texts)
	t.noteList("texts that differ only in case are kept apart", twins)
	t.noteList("missing numbers are filled with their column's mean", gaps)
	return nil
}

func (t *Table) noteList(subject string, items []string) {
	const shown = 10
	if len(items) > shown {
		items = append(items[:shown:shown], fmt.Sprintf("and %d more", len(items)-shown))
	}
	if len(items) > 0 {
		t.note("%s: %s", subject, strings.Join(items, ", "))
	}
}

// fitIndices lists the indices in use, if the others were asked to be left out or would waste much memory.
func (t *Table) fitIndices(s *features.Schema) {
	const mostUnused = 1 << 16
	if t.hasZero {
		s.IndexBase = 0
	}
	s.Features -= s.IndexBase
	var inUse []int
	for index, used := range t.used {
		if used {
			inUse = append(inUse, index)
		}
	}
	if len(t.request.Ignore) > 0 || (s.Features-len(inUse) > mostUnused && !t.request.Literal) {
		s.Indices, s.Features = inUse, len(inUse)
	}
}
