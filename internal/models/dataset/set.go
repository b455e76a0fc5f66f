package dataset

import (
	"bytes"
	_ "embed"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/sparse"
)

// Set is scaled data, ready for a model.
type Set struct {
	*Schema
	X      *sparse.Matrix
	Labels []int // each row's position in Classes
}

// Load reads a file, as [Read] does, and scales it for training.
func Load(path, labelsPath string) (*Set, error) {
	t, err := Read(path, labelsPath)
	if err != nil {
		return nil, err
	}
	return t.trainingSet()
}

// digits is the test part of "Optical Recognition of Handwritten Digits", by
// E. Alpaydin and C. Kaynak (1998), from the UCI Machine Learning Repository,
// under CC BY 4.0. See README.md.
//
//go:embed digits.csv.gz
var digits []byte

// DigitsTable returns the embedded digits: 1,797 images of 8 by 8 pixels.
func DigitsTable() *Table {
	t := must(parse(bytes.NewReader(digits)))
	t.name = "digits"
	return t
}

// Digits returns the embedded digits, scaled for training.
func Digits() *Set { return must(DigitsTable().trainingSet()) }

func must[T any](value T, err error) T {
	if err != nil {
		panic("dataset: the embedded digits are damaged: " + err.Error())
	}
	return value
}

func (t *Table) trainingSet() (*Set, error) {
	s, err := t.Fit()
	if err != nil {
		return nil, err
	}
	return s.Apply(t, 0, 1)
}

// Apply scales rows shard, shard+shards, shard+2·shards, ... of t, which may be
// the table of training or another. Shard 0 of 1 is every row.
func (s *Schema) Apply(t *Table, shard, shards int) (*Set, error) {
	first, err := s.align(t)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", t.name, err)
	}
	positions := make([]int, len(t.labels.classes))
	for id, c := range t.labels.classes {
		if positions[id] = slices.Index(s.Classes, c.name); positions[id] < 0 {
			return nil, fmt.Errorf("%s: %s %d: the label %s is not among the model's classes, %s",
				t.name, t.unit(), c.line, quote(c.name), quote(fmt.Sprint(s.Classes)))
		}
	}
	size := t.Rows()/shards + 1
	set, rows := &Set{Schema: s, Labels: make([]int, 0, size)}, make([]int, 0, size)
	for i := shard; i < t.Rows(); i += shards {
		rows, set.Labels = append(rows, i), append(set.Labels, positions[t.labels.ofRow[i]])
	}
	if t.Format == IDX && s.Format == IDX {
		set.X = t.pixelMatrix(rows)
	} else {
		set.X = s.scale(t, rows, first)
	}
	return set, nil
}

// unit is what the positions of the table's labels count.
func (t *Table) unit() string {
	if t.Format == IDX {
		return "image"
	}
	return "line"
}

// pixelMatrix keeps the bytes, which take an eighth of the memory of their values.
func (t *Table) pixelMatrix(rows []int) *sparse.Matrix {
	pixels := t.pixels
	if len(rows) < t.Rows() {
		pixels = make([]byte, 0, len(rows)*t.width)
		for _, i := range rows {
			pixels = append(pixels, t.pixels[i*t.width:(i+1)*t.width]...)
		}
	}
	return sparse.FromBytes(len(rows), t.width, pixels, pixelDivisor)
}

func (s *Schema) scale(t *Table, rows []int, first int) *sparse.Matrix {
	var shifted []int // the features whose offset moves their zeros too
	for j, offset := range s.Offset {
		if offset != 0 {
			shifted = append(shifted, j)
		}
	}
	// The model makes its own compact copy, so a scaled one here would be wasted.
	return sparse.FromRows(len(rows), s.Features, func(i int, columns []uint32, values []float64) ([]uint32, []float64) {
		add := func(j int, value float64) {
			if len(s.Offset) > 0 {
				value = (value - s.Offset[j]) / s.Divisor[j]
			}
			if value != 0 {
				columns, values = append(columns, uint32(j)), append(values, value)
			}
		}
		row, zeros := t.row(rows[i], new(sparseRow)), shifted
		for e, index := range row.index {
			j := int(index) - first
			for ; len(zeros) > 0 && zeros[0] <= j; zeros = zeros[1:] {
				if zeros[0] < j {
					add(zeros[0], 0)
				}
			}
			if j < s.Features {
				add(j, row.value[e])
			}
		}
		for _, j := range zeros {
			add(j, 0)
		}
		return columns, values
	})
}

// Fingerprint is a checksum of the table's values and labels, however they were saved.
func (t *Table) Fingerprint() string {
	sum, polynomial := uint32(0), crc32.MakeTable(crc32.Castagnoli)
	buf := fmt.Appendf(nil, "%s %d %d", t.Format, t.Rows(), t.width)
	for _, c := range t.labels.classes {
		buf = fmt.Appendf(buf, " %q", c.name)
	}
	for i, id := range t.labels.ofRow {
		buf = binary.LittleEndian.AppendUint32(buf, uint32(id))
		if t.Format != IDX {
			row := t.sparse.row(i)
			buf = binary.LittleEndian.AppendUint32(buf, uint32(len(row.index)))
			for e, j := range row.index {
				buf = binary.LittleEndian.AppendUint32(buf, uint32(j))
				buf = binary.LittleEndian.AppendUint64(buf, math.Float64bits(row.value[e]))
			}
		}
		sum = crc32.Update(sum, polynomial, buf)
		buf = buf[:0]
	}
	return fmt.Sprintf("%08x", crc32.Update(sum, polynomial, t.pixels))
}
