// Package scoreboard runs the automatic mode over a file of test problems and
// judges each answer without trusting what the solver reports.
package scoreboard

import (
	"bufio"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"

	"github.com/mlalm-go/mlalm/ad"
	"github.com/mlalm-go/mlalm/internal/study/formula"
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

// Load reads the file of problems at path.
func Load(path string) ([]Entry, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	entries, err := Read(file)
	if err := errors.Join(err, file.Close()); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return entries, nil
}

// Read parses a file of problems, which may be gzipped, and checks each.
func Read(r io.Reader) (entries []Entry, err error) {
	buffered := bufio.NewReader(r)
	r = buffered
	if magic, _ := buffered.Peek(2); string(magic) == "\x1f\x8b" {
		if r, err = gzip.NewReader(buffered); err != nil {
			return nil, err
		}
	}
	if err := json.NewDecoder(r).Decode(&entries); err != nil {
		return nil, fmt.Errorf("not a JSON array of problems: %w", err)
	}
	if len(entries) == 0 {
		return nil, errors.New("the file holds no problems")
	}
	for i, entry := range entries {
		if _, err := entry.model(); err != nil {
			return nil, fmt.Errorf("problem %d (%s): %w", i+1, entry.Name, err)
		}
	}
	return entries, nil
}

// model parses the formulas. It leaves out the bounds.
func (e *Entry) model() (ad.Model, error) {
	if err := e.validate(); err != nil {
		return ad.Model{}, err
	}
	var formulas []formula.Formula
	for _, text := range slices.Concat([]string{e.Objective}, e.Equalities, e.Inequalities) {
		f, err := formula.Parse(len(e.Start), text)
		if err != nil {
			return ad.Model{}, err
		}
		formulas = append(formulas, f)
	}
	return ad.Model{Start: e.Start, Exact: func(p *ad.Pass, x []ad.Value) {
		p.Minimize(formulas[0](x))
		for i, row := range formulas[1:] {
			if i < len(e.Equalities) {
				p.Equal(row(x), 0)
			} else {
				p.AtMost(row(x), 0)
			}
		}
	}}, nil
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
