package dataset

import (
	"bufio"
	"compress/bzip2"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
)

const bufferSize = 64 << 10

// A packed file may grow maxRatio times, once it is past freeBytes. Real data
// seldom passes 50; a run of one byte reaches 1,000 in gzip.
const (
	maxRatio  = 200
	freeBytes = 8 << 20
)

var bzip2Start = regexp.MustCompile(`^BZh[1-9]1AY&SY`)

// foreign names the files that people are likely to offer by mistake.
var foreign = []struct{ start, advice string }{
	{"PK\x03\x04", "a zip archive or a spreadsheet; unpack it, or save it as CSV"},
	{"\xd0\xcf\x11\xe0", "an Excel workbook; save it as CSV"},
	{"\xfd7zXZ", "packed by xz; unpack it first"},
	{"\x28\xb5\x2f\xfd", "packed by zstd; unpack it first"},
	{"\x1f\x8b", "packed twice; unpack it first"},
	{"\x93NUMPY", "a NumPy array; save it as CSV"},
	{"version https://git-lfs", "a Git LFS pointer; fetch the data with git lfs pull"},
	{"<!DOCTYPE html", "a web page; download the raw file"},
	{"<!doctype html", "a web page; download the raw file"},
}

// unpack undoes gzip or bzip2, if the file starts like one.
func unpack(file io.Reader) (*bufio.Reader, error) {
	packed := &counter{r: file}
	r := bufio.NewReader(packed) // small, as what it reads ahead counts as packed size
	content := &limiter{counter: counter{r: r}, packed: packed}
	switch start := peek(r); {
	case strings.HasPrefix(start, "\x1f\x8b"):
		unpacked, err := gzip.NewReader(r)
		if err != nil {
			return nil, damaged(err)
		}
		unpacked.Multistream(false)
		content.r, content.unpacking = &members{unpacked, r}, true
	case bzip2Start.MatchString(start):
		content.r, content.unpacking = bzip2.NewReader(r), true
	}
	out := bufio.NewReaderSize(content, bufferSize)
	start := peek(out)
	for _, kind := range foreign {
		if strings.HasPrefix(start, kind.start) {
			return nil, fmt.Errorf("the file is %s", kind.advice)
		}
	}
	const tarMarkAt, tarMark = 257, "ustar"
	if block, _ := out.Peek(tarMarkAt + len(tarMark)); strings.HasSuffix(string(block), "\x00"+tarMark) {
		return nil, errors.New("the file is a tar archive; unpack it first, and name the file inside")
	}
	return out, nil
}

// members reads each member of a gzip file, and skips the zeros with which a tape or a block device pads them.
type members struct {
	member *gzip.Reader
	file   *bufio.Reader
}

func (m *members) Read(p []byte) (int, error) {
	n, err := m.member.Read(p)
	if err != io.EOF {
		return n, err
	}
	for padding := 0; padding < freeBytes; padding++ {
		next, err := m.file.Peek(1)
		if err != nil {
			return n, err
		} else if next[0] != 0 {
			break
		}
		_, _ = m.file.Discard(1) // Peek has seen it
	}
	err = m.member.Reset(m.file)
	m.member.Multistream(false)
	return n, err
}

// peek returns the first bytes. It drops any error, which the next read repeats.
func peek(r *bufio.Reader) string {
	start, _ := r.Peek(32)
	return string(start)
}

func damaged(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the packed file is cut short")
	}
	return fmt.Errorf("the packed file is damaged: %w", err)
}

// counter counts the bytes read, and repeats the first error for ever.
type counter struct {
	r     io.Reader
	bytes int64
	err   error
}

func (c *counter) Read(p []byte) (n int, err error) {
	if c.err == nil {
		n, c.err = c.r.Read(p)
		c.bytes += int64(n)
	}
	return n, c.err
}

// limiter stops a file that has no end.
type limiter struct {
	counter
	packed    *counter
	unpacking bool
}

func (l *limiter) Read(p []byte) (int, error) {
	n, err := l.counter.Read(p)
	switch {
	case l.bytes > maxBytes:
		return 0, fmt.Errorf("the file is larger than %d GiB, which is the limit", maxBytes>>30)
	case l.bytes > freeBytes && l.bytes > maxRatio*l.packed.bytes:
		return 0, fmt.Errorf("the file inflates to more than %d times its packed size, which is the limit; if it is real data, unpack it first", maxRatio)
	case err != nil && err != io.EOF && l.unpacking:
		err = damaged(err)
	}
	return n, err
}
