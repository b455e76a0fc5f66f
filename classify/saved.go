package classify

import (
	"errors"
	"fmt"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/models/features"
	"github.com/mlalm-go/mlalm/internal/models/modelfile"
)

// Saved is a classifier from a model file of the npc command. It takes a row as
// the training file had it, and is safe for concurrent use.
type Saved struct {
	schema  features.Schema
	predict func(mat.Matrix) ([]int, error)
}

// Load reads a file that npc wrote with -out, in this release or an earlier one.
func Load(path string) (*Saved, error) {
	file, err := modelfile.Read(path)
	if err != nil {
		return nil, named(err)
	}
	if file.Network == nil {
		return &Saved{file.Schema, file.Classifier().Predict}, nil
	}
	model := (*Model)(file.Network)
	if _, err := model.point(); err != nil {
		return nil, named(fmt.Errorf("%s: %w", path, err))
	}
	return &Saved{file.Schema, model.Predict}, nil
}

// Predict returns the label of a row, as the training file spelled it.
//
// The row maps each column's name, or its number from 1, to its cell. Text is
// encoded, and "", "?" or "NA" is filled in, as in training. Numbers have a
// decimal point and no separators. Columns that the model does not use are
// ignored. For LIBSVM data the keys are indices, and an absent one is zero; for
// IDX images they count the pixels from 1.
func (s *Saved) Predict(row map[string]string) (string, error) {
	if s == nil || s.predict == nil {
		return "", named(errors.New("a Saved must come from Load"))
	}
	x, err := s.schema.Encode(row)
	if err != nil {
		return "", named(err)
	}
	classes, err := s.predict(mat.NewDense(1, len(x), x))
	if err != nil {
		return "", err
	}
	return s.schema.Spelling(classes[0]), nil
}
