package dataset

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"

	"github.com/mlalm-go/mlalm/internal/models/features"
)

// An IDX file starts with two zeros, a type, a number of dimensions, and the
// size of each as a big-endian uint32.
const (
	idxUnsignedByte = 0x08
	idxLastType     = 0x0e
)

func isIDX(r *bufio.Reader) bool {
	start := peek(r)
	return len(start) >= 4 && start[:2] == "\x00\x00" && start[2] >= idxUnsignedByte && start[2] <= idxLastType && start[3] > 0
}

func (t *Table) readIDXImages(r *bufio.Reader) error {
	if q := t.request; q.Label != "" || q.Group != "" || len(q.Ignore) > 0 {
		return errors.New("IDX images have no columns for -label, -group or -ignore to name")
	}
	sizes, err := readIDXHeader(r)
	if err != nil {
		return err
	}
	if len(sizes) == 1 {
		return errors.New("this IDX file holds labels, not images; are the two files swapped?")
	}
	rows, width := float64(sizes[0]), 1.0
	for _, size := range sizes[1:] {
		width *= float64(size)
	}
	switch {
	case slices.Contains(sizes, 0):
		return fmt.Errorf("the IDX header gives sizes %v, so the file has no data", sizes)
	case rows > maxRows || width > maxFeatures || rows*width > maxPixels:
		return fmt.Errorf("the IDX header gives sizes %v, past the limit of %d rows, %d features or %d values",
			sizes, maxRows, maxFeatures, maxPixels)
	}
	t.Format, t.Kind, t.rows, t.width = features.IDX, "IDX", int(rows), int(width)
	t.pixels, err = t.readIDXBody(r, t.width, t.keeps)
	t.kept = len(t.pixels) / t.width
	return err
}

func (t *Table) readIDXLabels(file io.Reader) error {
	r, err := unpack(file)
	if err != nil {
		return err
	}
	sizes, err := readIDXHeader(r)
	if err != nil {
		return err
	}
	switch {
	case len(sizes) != 1:
		return errors.New("this IDX file holds images, not labels")
	case sizes[0] != uint32(t.rows):
		return fmt.Errorf("the file has %d labels for %d images", sizes[0], t.rows)
	}
	body, err := t.readIDXBody(r, 1, func(int) bool { return true })
	if err != nil {
		return err
	}
	for i, label := range body {
		if err := t.addLabel(strconv.Itoa(int(label)), i+1, t.keeps(i)); err != nil {
			return err
		}
	}
	return nil
}

func readIDXHeader(r *bufio.Reader) (sizes []uint32, err error) {
	if !isIDX(r) {
		if _, err := r.Peek(4); err != nil && err != io.EOF {
			return nil, err
		}
		return nil, errors.New("the file is not in the IDX format")
	}
	start := peek(r)
	if start[2] != idxUnsignedByte {
		return nil, fmt.Errorf("the IDX file holds values of type %#02x; only unsigned bytes (0x08) are read", start[2])
	}
	words := make([]uint32, 1+int(start[3]))
	if err = binary.Read(r, binary.BigEndian, words); err == io.ErrUnexpectedEOF {
		err = errors.New("the IDX header is cut short")
	}
	return words[1:], err
}

// readIDXBody returns the rows that are kept. It takes memory only as data arrives, since a header may lie.
func (t *Table) readIDXBody(r io.Reader, width int, keep func(row int) bool) ([]byte, error) {
	size := t.rows * width
	rows := &keptRows{r: io.TeeReader(io.LimitReader(r, int64(size)+1), t.checksum), width: width, keep: keep}
	body, err := io.ReadAll(rows)
	switch {
	case err != nil:
		return nil, err
	case rows.read < size:
		return nil, fmt.Errorf("the IDX header promises %d values, but the file is cut short after %d", size, rows.read)
	case rows.read > size:
		return nil, fmt.Errorf("the IDX header promises %d values, but the file holds more", size)
	}
	return body, nil
}

// keptRows passes on some of the rows of a stream.
type keptRows struct {
	r           io.Reader
	width, read int
	keep        func(row int) bool
}

func (k *keptRows) Read(p []byte) (int, error) {
	keep := k.keep(k.read / k.width)
	n, err := k.r.Read(p[:min(len(p), k.width-k.read%k.width)])
	if k.read += n; !keep {
		n = 0
	}
	return n, err
}
