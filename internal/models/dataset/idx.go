package dataset

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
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
	t.Format, t.width = IDX, int(width)
	t.pixels, err = readIDXBody(r, int(rows*width))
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
	rows := len(t.pixels) / t.width
	switch {
	case len(sizes) != 1:
		return errors.New("this IDX file holds images, not labels")
	case sizes[0] != uint32(rows):
		return fmt.Errorf("the file has %d labels for %d images", sizes[0], rows)
	}
	body, err := readIDXBody(r, rows)
	if err != nil {
		return err
	}
	for i, label := range body {
		if err := t.labels.add(strconv.Itoa(int(label)), i+1); err != nil {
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

// readIDXBody takes memory only as data arrives, since a header may lie.
func readIDXBody(r io.Reader, size int) ([]byte, error) {
	body, err := io.ReadAll(io.LimitReader(r, int64(size)+1))
	switch {
	case err != nil:
		return nil, err
	case len(body) < size:
		return nil, fmt.Errorf("the IDX header promises %d values, but the file is cut short after %d", size, len(body))
	case len(body) > size:
		return nil, fmt.Errorf("the IDX header promises %d values, but the file holds more", size)
	}
	return body, nil
}
