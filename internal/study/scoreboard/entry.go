// Package scoreboard runs the automatic mode over a file of test problems and
// judges each answer without trusting what the solver reports.
package scoreboard

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
)

// Entry is one problem of a file, which is a JSON array of them. Its formulas
// are those of package formula; an inequality means <= 0.
type Entry struct {
	Name         string     `json:"name"`
	Start        []float64  `json:"start"`
	Lower        []*float64 `json:"lower"` // null where there is no bound
	Upper        []*float64 `json:"upper"`
	Objective    string     `json:"objective"`
	Equalities   []string   `json:"equalities"`
	Inequalities []string   `json:"inequalities"`
	Optimum      *float64   `json:"optimum"`
}

// Read parses a file of problems and checks each.
func Read(r io.Reader) ([]Entry, error) {
	var entries []Entry
	if err := json.NewDecoder(r).Decode(&entries); err != nil {
		return nil, fmt.Errorf("not a JSON array of problems: %w", err)
	}
	if len(entries) == 0 {
		return nil, errors.New("the file holds no problems")
	}
	for i, entry := range entries {
		if _, err := NewProblem(entry, Variation{}); err != nil {
			return nil, fmt.Errorf("problem %d (%s): %w", i+1, entry.Name, err)
		}
	}
	return entries, nil
}

func (e *Entry) validate() error {
	n := len(e.Start)
	switch {
	case n == 0:
		return errors.New("it has no start")
	case len(e.Lower) != n || len(e.Upper) != n:
		return fmt.Errorf("it has %d lower and %d upper bounds for %d variables", len(e.Lower), len(e.Upper), n)
	case e.Optimum == nil:
		return errors.New("it has no optimum")
	}
	for i := range n {
		if lower, upper := e.bounds(i); lower > upper {
			return fmt.Errorf("the bounds of x%d are [%v, %v]", i+1, lower, upper)
		}
	}
	return nil
}

func (e *Entry) bounds(i int) (lower, upper float64) {
	lower, upper = math.Inf(-1), math.Inf(1)
	if e.Lower[i] != nil {
		lower = *e.Lower[i]
	}
	if e.Upper[i] != nil {
		upper = *e.Upper[i]
	}
	return lower, upper
}
