// Package modelfile is the JSON form of a trained classifier and its scores.
package modelfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/models/features"
)

// Version is that of the format. It rises only when an older release would misread a file.
const Version = 2

// Model is a classifier, with all that scoring another file needs.
type Model struct {
	Scores
	Status      string   `json:"status"`
	Message     string   `json:"message"`
	Iterations  int      `json:"iterations"`
	Multipliers []Number `json:"multipliers,omitempty"` // of the classes after the first
	Radius      float64  `json:"radius,omitempty"`
	Bound       float64  `json:"bound,omitempty"`
	Confidence  float64  `json:"confidence,omitempty"`
	features.Schema
	// A model has Weights, with a row for each class, or else a Network. Both take the scaled features.
	Weights [][]float64 `json:"weights,omitempty"`
	Network *Network    `json:"network,omitempty"`
}

// Network has the fields of classify.Model.
type Network struct {
	Widths  []int     `json:"widths"`
	Offset  []float64 `json:"offset"`
	Scale   []float64 `json:"scale"`
	Weights []float32 `json:"weights"`
}

// Scores measure a classifier on all the rows of one file.
type Scores struct {
	Version      int          `json:"version"`
	Objective    Number       `json:"objective"` // the first class's loss, or a network's mean loss
	Violation    Number       `json:"violation"` // the most by which a bound or a limit is exceeded
	ErrorRate    Number       `json:"error_rate"`
	SolveSeconds float64      `json:"solve_seconds"`
	PerClass     []ClassScore `json:"per_class"`
	Limits       []Limit      `json:"limits,omitempty"`
}

// Limit is a limit of training, and how it stands. A figure that does not exist is NaN.
type Limit struct {
	Measure string  `json:"measure"`
	Class   string  `json:"class"`
	Max     float64 `json:"max"`
	Value   Number  `json:"value"`
	Bound   Number  `json:"confidence_bound"`
	Cost    Number  `json:"cost"`
	Met     bool    `json:"met"`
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
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close() //nolint:errcheck // only read
	m, err := decodeFile(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return m, nil
}

// decodeFile first skims a file that can be read twice, which takes no memory.
func decodeFile(file *os.File) (*Model, error) {
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		if _, err := io.Copy(io.Discard, &guard{r: io.NewSectionReader(file, 0, info.Size())}); err != nil {
			return nil, err
		}
	}
	return decode(file)
}

// The limits on a file leave room for the greatest model that can be trained.
const (
	maxBytes   = 1 << 30
	maxNumbers = 4 * features.MaxWeights
	maxObjects = 1 << 21
	maxRun     = 1 << 20 // bytes without a comma
)

var errTooLarge = errors.New("not a model file: it is larger than any model can be")

// guard ends a file before its decoding takes more memory than a model could.
type guard struct {
	r                            io.Reader
	bytes, numbers, objects, run int
}

func (g *guard) Read(p []byte) (int, error) {
	n, err := g.r.Read(p)
	g.bytes += n
	g.numbers += bytes.Count(p[:n], []byte(","))
	g.objects += bytes.Count(p[:n], []byte("{")) + bytes.Count(p[:n], []byte("["))
	if last := bytes.LastIndexByte(p[:n], ','); last >= 0 {
		g.run = n - last
	} else {
		g.run += n
	}
	if g.run > maxRun || g.bytes > maxBytes || g.numbers > maxNumbers || g.objects > maxObjects {
		return 0, errTooLarge
	}
	return n, err
}

// decode stops at the first byte that is not JSON, so it reads little of a file of another kind.
func decode(r io.Reader) (*Model, error) {
	m, decoder := new(Model), json.NewDecoder(&guard{r: r})
	err := decoder.Decode(m) // it reads what it can, so a newer version shows
	if err == nil && decoder.More() {
		err = errors.New("more follows its end")
	}
	switch {
	case errors.Is(err, errTooLarge):
		return nil, err
	case m.Version > Version:
		return nil, fmt.Errorf("the model has format version %d, newer than this release's %d; upgrade to read it", m.Version, Version)
	case err != nil:
		return nil, fmt.Errorf("not a model file, or a damaged one: %w", err)
	case m.Version < 1 || (m.Weights == nil) == (m.Network == nil):
		return nil, errors.New("not a model file: it lacks a version or weights")
	}
	if err := m.validate(); err != nil {
		return nil, fmt.Errorf("the model is damaged: %w", err)
	}
	return m, nil
}

// validate leaves the inside of a network to package classify.
func (m *Model) validate() error {
	if err := m.Validate(); err != nil {
		return err
	}
	if m.Network != nil {
		if widths := m.Network.Widths; len(widths) < 2 || widths[0] != m.Features || max(2, widths[len(widths)-1]) != len(m.Classes) {
			return fmt.Errorf("the network must lead from %d features to %d classes", m.Features, len(m.Classes))
		}
	} else if len(m.Weights) != len(m.Classes) || slices.ContainsFunc(m.Weights, func(row []float64) bool { return len(row) != m.Features }) {
		return fmt.Errorf("the weights must be %d rows of %d", len(m.Classes), m.Features)
	}
	return nil
}

// Classifier returns that of a model with Weights. Its labels are positions in Classes.
func (m *Model) Classifier() *mlalm.Classifier {
	return &mlalm.Classifier{Classes: m.Positions(), Weights: mat.NewDense(len(m.Weights), m.Features, slices.Concat(m.Weights...))}
}
