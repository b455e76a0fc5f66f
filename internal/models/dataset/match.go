package dataset

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mlalm-go/mlalm/internal/models/features"
)

// matchRoles finds a model's columns in a file: by name if the two share any, and otherwise by order.
func (t *Table) matchRoles(l *layout, first []record) (roles, error) {
	model := t.request.Model
	if len(model.Indices) > 0 {
		return roles{}, fmt.Errorf("the model knows its features by their LIBSVM indices, which a %s file does not have", t.Kind)
	}
	r, ignored, err := t.askedRoles(l)
	if err != nil {
		return r, err
	}
	var free []int // the file's columns that the request leaves open
	for column := range l.width {
		if !ignored[column] && column != r.label {
			free = append(free, column)
		}
	}
	m := matching{layout: l, table: t, first: first, wanted: model.Columns(), label: r.label}
	m.labelAt = slices.IndexFunc(m.wanted, func(c features.Column) bool { return c.Role == features.Label })
	places, err := m.byName(free)
	if places == nil && err == nil {
		places, err = m.byOrder(free)
	}
	if err != nil {
		return r, err
	}
	for i, c := range m.wanted {
		if c.Features() > 0 {
			r.features = append(r.features, places[i])
		}
	}
	if r.label == absent {
		r.label = places[m.labelAt]
	}
	if g := model.Group; g != nil && model.Format == features.CSV && *g >= 1 && *g <= len(places) && places[*g-1] != absent {
		r.group, t.group = places[*g-1], g
	}
	return r, nil
}

// matching looks for the place in a file of each column that a model was trained on.
type matching struct {
	*layout
	table   *Table
	first   []record
	wanted  []features.Column
	labelAt int // in wanted
	label   int // in the file, if the request names it
}

// byName returns nil if the file has none of the features' names.
func (m *matching) byName(free []int) ([]int, error) {
	if m.header == nil {
		return nil, nil
	}
	places, taken := slices.Repeat([]int{absent}, len(m.wanted)), make([]bool, m.width)
	for _, key := range []func(string) string{func(name string) string { return name }, looseKey} {
		unmatched := map[string][]int{}
		for _, column := range free {
			if name := key(m.name(column)); !taken[column] && name != "" {
				unmatched[name] = append(unmatched[name], column)
			}
		}
		for i, c := range m.wanted {
			if same := unmatched[key(c.Name)]; places[i] == absent && len(same) > 0 {
				places[i], taken[same[0]], unmatched[key(c.Name)] = same[0], true, same[1:]
			}
		}
	}
	rest := m.withoutPadding(slices.DeleteFunc(slices.Clone(free), func(column int) bool { return taken[column] }))
	var lacking []string
	shared := false
	for i, c := range m.wanted {
		switch {
		case c.Features() == 0:
		case places[i] != absent:
			shared = true
		case c.Name == "" && i < m.width && m.name(i) == "":
			places[i], rest = i, slices.DeleteFunc(rest, func(column int) bool { return column == i })
		default:
			lacking = append(lacking, describe(i, c.Name))
		}
	}
	switch {
	case !shared && slices.ContainsFunc(m.wanted, func(c features.Column) bool { return c.Name != "" }):
		m.table.note("the file has none of the model's names, so its columns are taken in order")
		return nil, nil
	case !shared:
		return nil, nil
	case len(lacking) > 0:
		return nil, fmt.Errorf("the file lacks the model's %.200s", strings.Join(lacking, ", "))
	}
	if places[m.labelAt] == absent && len(rest) > 0 && (len(rest) == 1 || rest[len(rest)-1] == m.width-1) {
		places[m.labelAt] = rest[len(rest)-1] // it has another name, or the model kept none
	}
	return places, nil
}

// looseKey also forgives the accents of a legacy code page, which version 1 did not decode.
func looseKey(name string) string {
	const lastLatin = 0x17f
	marked := strings.Map(func(r rune) rune {
		if r > '~' && (r <= lastLatin || r == '\ufffd') {
			return '\ufffd'
		}
		return r
	}, nameKey(name))
	return string(slices.CompactFunc([]rune(marked), func(a, b rune) bool { return a == b && a == '\ufffd' }))
}

func (m *matching) withoutPadding(columns []int) []int {
	return slices.DeleteFunc(slices.Clone(columns), func(column int) bool { return m.isBlank(column, m.first) || m.isRowNames(column, m.first) })
}

// byOrder tries the columns of training with and without the label and those that were left out.
func (m *matching) byOrder(free []int) ([]int, error) {
	var fallback []int
	for _, withLabel := range []bool{true, false} {
		for _, columns := range [][]int{free, m.withoutPadding(free)} {
			for _, withIgnored := range []bool{true, false} {
				places := m.deal(columns, withLabel, withIgnored)
				switch {
				case places == nil || (withLabel && m.label != absent):
				case withLabel && !m.holdsClasses(places[m.labelAt]):
					if fallback == nil {
						fallback = places
					}
				case withLabel || m.label != absent || m.table.request.LabelsOptional:
					return places, nil
				}
			}
		}
	}
	if fallback != nil {
		return fallback, nil
	}
	used := slices.DeleteFunc(slices.Clone(m.wanted), func(c features.Column) bool { return c.Features() == 0 })
	return nil, fmt.Errorf("the rows have %d columns, but the model needs %d and a label", m.width, len(used))
}

// deal gives the columns to those wanted in turn, or returns nil unless they come out even.
func (m *matching) deal(columns []int, withLabel, withIgnored bool) []int {
	places := make([]int, len(m.wanted))
	for i, c := range m.wanted {
		switch {
		case (c.Role == features.Label && !withLabel) || (c.Role == features.Ignored && !withIgnored):
			places[i] = absent
		case len(columns) == 0:
			return nil
		default:
			places[i], columns = columns[0], columns[1:]
		}
	}
	if len(columns) > 0 {
		return nil
	}
	return places
}

func (m *matching) holdsClasses(column int) bool {
	return !slices.ContainsFunc(m.first, func(r record) bool { return FindClass(m.table.request.Model, r.cell(column)) < 0 })
}
