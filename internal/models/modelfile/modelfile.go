// Package modelfile is the JSON form of a trained classifier and its scores.
package modelfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/models/dataset"
)

// Version is that of the format. It rises only when an older release would misread a file.
const Version = 1

// Model is a classifier, with all that scoring another file needs.
type Model struct {
	Scores
	Status      string   `json:"status"`
	Message     string   `json:"message"`
	Iterations  int      `json:"iterations"`
	Multipliers []Number `json:"multipliers"` // of the classes after the first
	Radius      float64  `json:"radius"`
	Bound       float64  `json:"bound"`
	dataset.Schema
	Weights [][]float64 `json:"weights"` // a row for each class, for the scaled features
}

// Scores measure a classifier on all the rows of one file.
type Scores struct {
	Version      int          `json:"version"`
	Objective    Number       `json:"objective"` // the first class's loss
	Violation    Number       `json:"violation"` // the most by which another's exceeds the bound
	ErrorRate    Number       `json:"error_rate"`
	SolveSeconds float64      `json:"solve_seconds"`
	PerClass     []ClassScore `json:"per_class"`
}

// ClassScore measures one class. Without rows, its figures are NaN.
type ClassScore struct {
	Class     string `json:"class"`
	Rows      int    `json:"rows"`
	Loss      Number `json:"loss"`
	ErrorRate Number `json:"error_rate"`
}

// Number is stored as null if it is not finite, which JSON cannot express.
type Number float64

// MarshalJSON implements [json.Marshaler].
func (n Number) MarshalJSON() ([]byte, error) {
	if math.IsNaN(float64(n)) || math.IsInf(float64(n), 0) {
		return []byte("null"), nil
	}
	return json.Marshal(float64(n))
}

// UnmarshalJSON implements [json.Unmarshaler].
func (n *Number) UnmarshalJSON(data []byte) error {
	*n = Number(math.NaN())
	return json.Unmarshal(data, (*float64)(n))
}

// Encode returns the content of a file.
func Encode[T Model | Scores](content *T) ([]byte, error) {
	data, err := json.MarshalIndent(content, "", " ")
	return append(data, '\n'), err
}

// Read reads and checks a model.
func Read(path string) (*Model, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	m, err := decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return m, nil
}

func decode(data []byte) (*Model, error) {
	m := new(Model)
	err := json.Unmarshal(data, m) // it reads what it can, so a newer version shows
	switch {
	case m.Version > Version:
		return nil, fmt.Errorf("the model has format version %d, newer than this release's %d; upgrade npc", m.Version, Version)
	case err != nil:
		return nil, fmt.Errorf("not a model file, or a damaged one: %w", err)
	case m.Version < 1 || m.Weights == nil:
		return nil, errors.New("not a model file: it lacks a version or weights")
	}
	if err := m.Validate(); err != nil {
		return nil, fmt.Errorf("the model is damaged: %w", err)
	}
	if len(m.Weights) != len(m.Classes) || slices.ContainsFunc(m.Weights, func(row []float64) bool { return len(row) != m.Features }) {
		return nil, fmt.Errorf("the model is damaged: the weights must be %d rows of %d", len(m.Classes), m.Features)
	}
	return m, nil
}

// Classifier returns the model's classifier, whose labels are positions in Classes.
func (m *Model) Classifier() *mlalm.Classifier {
	return &mlalm.Classifier{Classes: m.Positions(), Weights: mat.NewDense(len(m.Weights), m.Features, slices.Concat(m.Weights...))}
}
