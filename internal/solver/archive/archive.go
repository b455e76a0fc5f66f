// Package archive stores a run's state as named fields of 64-bit words.
//
// A type lists its fields once, in a method that takes an [Archive]; the same
// method then saves and restores. A name that is used several times holds its
// values in order. Names are part of the stored format: never reuse or rename one.
package archive

import (
	"fmt"
	"maps"
	"math"
	"slices"
)

// Fields is a saved state.
type Fields map[string][]uint64

// Archive carries values into or out of [Fields].
type Archive struct {
	fields    Fields
	restoring bool
	err       error
}

// Save returns the fields that visit lists.
func Save(visit func(*Archive)) Fields {
	a := &Archive{fields: Fields{}}
	visit(a)
	return a.fields
}

// Restore fills what visit lists. Every field must be there, and none left over.
func Restore(fields Fields, visit func(*Archive)) error {
	a := &Archive{fields: maps.Clone(fields), restoring: true}
	visit(a)
	for _, name := range slices.Sorted(maps.Keys(a.fields)) {
		a.Require(len(a.fields[name]) == 0, name)
	}
	return a.err
}

// Restoring reports whether values flow out of the archive.
func (a *Archive) Restoring() bool { return a.restoring }

// Require fails a restore, naming the field, unless ok.
func (a *Archive) Require(ok bool, name string) {
	if !ok && a.err == nil {
		a.err = fmt.Errorf("field %q does not fit this problem", name)
	}
}

// Word saves or restores one word.
func (a *Archive) Word(name string, word *uint64) {
	if !a.restoring {
		a.fields[name] = append(a.fields[name], *word)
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

// Count saves or restores a number that is not negative.
func Count[T ~int | ~int64](a *Archive, name string, value *T) {
	word := uint64(*value)
	a.Word(name, &word)
	fits := T(word) >= 0 && uint64(T(word)) == word
	if a.Require(fits, name); fits {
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
	words := slices.Grow(a.fields[name], len(values))
	for _, value := range values {
		words = append(words, math.Float64bits(value))
	}
	a.fields[name] = words
}

// Optional saves or restores a slice that is nil or has length n.
func (a *Archive) Optional(name string, values *[]float64, n int) {
	if a.restoring {
		*values = nil
		if len(a.fields[name]) > 0 {
			a.Require(len(a.fields[name]) >= n, name)
			*values = make([]float64, n)
		}
	}
	a.Floats(name, *values)
}

func (a *Archive) take(name string, n int) []uint64 {
	words := a.fields[name]
	if len(words) < n {
		a.Require(false, name)
		return nil
	}
	if n > 0 {
		a.fields[name] = words[n:]
	}
	return words[:n]
}
