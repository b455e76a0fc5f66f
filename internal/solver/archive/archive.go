// Package archive stores a run's state as named fields of 64-bit words, in
// named sections that each have a version.
//
// A part lists its fields once, in a method that takes an [Archive]; the same
// method then saves and restores. A name that is used several times holds its
// values in order. A change to a section's fields needs a higher version.
package archive

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
)

// Fields is a saved state. A key is "section/field", or "section/" for the section's version.
type Fields map[string][]uint64

// Archive carries values into or out of [Fields].
type Archive struct {
	fields    Fields
	section   string // the open one, with its slash
	restoring bool
	missed    int
	err       error
}

// Save returns the fields that visit lists.
func Save(visit func(*Archive)) Fields {
	a := &Archive{fields: Fields{}}
	visit(a)
	return a.fields
}

// Restore fills what visit lists. Sections that it does not open are passed over.
func Restore(fields Fields, visit func(*Archive)) error {
	a := &Archive{fields: maps.Clone(fields), restoring: true}
	visit(a)
	return a.err
}

// Section saves or restores the fields that visit lists, under a name. On
// restoring, each must be there and none left over. If the section is absent or
// older, visit is not called and the result is false; a newer one is an error.
func (a *Archive) Section(name string, version uint64, visit func()) (found bool) {
	outer, prefix := a.section, name+"/"
	if !a.restoring {
		a.fields[prefix] = []uint64{version}
	}
	if stored := a.fields[prefix]; len(stored) != 1 || stored[0] != version || a.err != nil {
		if a.missed++; len(stored) == 1 && stored[0] > version && a.err == nil {
			a.err = fmt.Errorf("section %q has version %d, which is newer than this release's %d: upgrade mlalm", name, stored[0], version)
		}
		return false
	}
	a.section = prefix
	visit()
	for _, key := range slices.Sorted(maps.Keys(a.fields)) {
		if field, inside := strings.CutPrefix(key, prefix); a.restoring && inside && field != "" {
			a.Require(len(a.fields[key]) == 0, field)
		}
	}
	a.section = outer
	return true
}

// Whole calls visit, and reports whether it found every section that it asked for.
func (a *Archive) Whole(visit func()) bool {
	before := a.missed
	visit()
	return a.missed == before
}

// Restoring reports whether values flow out of the archive.
func (a *Archive) Restoring() bool { return a.restoring }

// Require fails a restore, naming the field, unless ok. It reports whether all is well so far.
func (a *Archive) Require(ok bool, name string) bool {
	if !ok && a.err == nil {
		a.err = fmt.Errorf("field %q does not fit this problem", a.section+name)
	}
	return a.err == nil
}

// Word saves or restores one word.
func (a *Archive) Word(name string, word *uint64) {
	if !a.restoring {
		a.fields[a.section+name] = append(a.fields[a.section+name], *word)
	} else if words := a.take(name, 1); words != nil {
		*word = words[0]
	}
}

// Float saves or restores the bits of value.
func (a *Archive) Float(name string, value *float64) {
	word := math.Float64bits(*value)
	a.Word(name, &word)
	*value = math.Float64frombits(word)
}

// Several saves or restores several numbers under one name.
func (a *Archive) Several(name string, values ...*float64) {
	for _, value := range values {
		a.Float(name, value)
	}
}

// Counts saves or restores several counts under one name.
func (a *Archive) Counts(name string, values ...*int) {
	for _, value := range values {
		Count(a, name, value)
	}
}

// Count saves or restores a number that is not negative.
func Count[T ~int | ~int64](a *Archive, name string, value *T) {
	word := uint64(*value)
	a.Word(name, &word)
	fits := T(word) >= 0 && uint64(T(word)) == word
	if a.Require(fits, name) {
		*value = T(word)
	}
}

// Bool saves or restores value.
func (a *Archive) Bool(name string, value *bool) {
	var word uint64
	if *value {
		word = 1
	}
	a.Word(name, &word)
	*value = word != 0
}

// Floats saves or restores a slice whose length is known.
func (a *Archive) Floats(name string, values []float64) {
	if a.restoring {
		for i, word := range a.take(name, len(values)) {
			values[i] = math.Float64frombits(word)
		}
		return
	}
	words := slices.Grow(a.fields[a.section+name], len(values))
	for _, value := range values {
		words = append(words, math.Float64bits(value))
	}
	a.fields[a.section+name] = words
}

// Optional saves or restores a slice that is nil or has length n.
func (a *Archive) Optional(name string, values *[]float64, n int) {
	if a.restoring {
		*values = nil
		if len(a.fields[a.section+name]) > 0 {
			a.Require(len(a.fields[a.section+name]) >= n, name)
			*values = make([]float64, n)
		}
	}
	a.Floats(name, *values)
}

func (a *Archive) take(name string, n int) []uint64 {
	words := a.fields[a.section+name]
	if len(words) < n {
		a.Require(false, name)
		return nil
	}
	if n > 0 {
		a.fields[a.section+name] = words[n:]
	}
	return words[:n]
}
