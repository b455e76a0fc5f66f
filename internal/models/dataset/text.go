package dataset

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// The head of a text file, from which its format and layout are judged, has
// headLines and leastHead bytes beside its comments, unless that takes over mostHead.
const (
	headLines = 200
	leastHead = 64 << 10
	mostHead  = 4 << 20
)

// openText returns the whole file as UTF-8 with "\n" line ends, and its head.
func openText(r *bufio.Reader) (text io.Reader, head string, err error) {
	lines := bufio.NewReaderSize(&lineEnds{r: decode(r)}, bufferSize)
	var first strings.Builder
	for count, size := 0, 0; (count < headLines || size < leastHead) && first.Len() < mostHead && err == nil; {
		var line string
		line, err = lines.ReadString('\n')
		first.WriteString(line)
		if strings.TrimSpace(line) != "" && !isCommentLine(line) {
			count, size = count+1, size+len(line)
		}
	}
	head = first.String()
	switch {
	case err != nil && err != io.EOF:
		return nil, "", err
	case isBinary(head):
		return nil, "", errors.New("the file is neither text (CSV, ARFF or LIBSVM) nor IDX")
	case err == io.EOF && strings.TrimSpace(head) == "":
		return nil, "", errors.New("the file is empty")
	}
	return io.MultiReader(strings.NewReader(head), lines), head, nil
}

// decode follows a byte-order mark, and knows UTF-16 and UTF-32 without one by their zeros.
func decode(r *bufio.Reader) io.Reader {
	start := peek(r)
	var from encoding.Encoding
	switch {
	case strings.HasPrefix(start, "\xef\xbb\xbf"):
		_, _ = r.Discard(3) // peek has seen them
		return r
	case strings.HasPrefix(start, "\xff\xfe\x00\x00"), startsLike(start, "a000a000"):
		from = utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case strings.HasPrefix(start, "\x00\x00\xfe\xff"), startsLike(start, "000a000a"):
		from = utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case strings.HasPrefix(start, "\xff\xfe"), strings.HasPrefix(start, "\xfe\xff"), startsLike(start, "a0a0"):
		from = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case startsLike(start, "0a0a"):
		from = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	default:
		return r
	}
	return from.NewDecoder().Reader(r)
}

// startsLike reports whether start has zero bytes just where the pattern has a 0.
func startsLike(start, pattern string) bool {
	for i := range len(pattern) {
		if i == len(start) || (start[i] == 0) != (pattern[i] == '0') {
			return false
		}
	}
	return true
}

// isBinary allows the few control characters that exports leave behind.
func isBinary(head string) bool {
	controls := 0
	for i := range len(head) {
		if c := head[i]; c < ' ' && c != '\t' && c != '\n' {
			controls++
		}
	}
	return controls > 2+len(head)/16
}

// lineEnds turns "\r\n" and "\r" into "\n", and limits the length of a line.
type lineEnds struct {
	r       io.Reader
	afterCR bool
	lines   int
	length  int // of the unfinished line
}

func (l *lineEnds) Read(p []byte) (int, error) {
	n, err := l.r.Read(p)
	if l.afterCR || bytes.IndexByte(p[:n], '\r') >= 0 {
		kept := p[:0]
		for _, c := range p[:n] {
			switch {
			case c == '\r':
				kept = append(kept, '\n')
			case c != '\n' || !l.afterCR:
				kept = append(kept, c)
			}
			l.afterCR = c == '\r'
		}
		n = len(kept)
	}
	l.lines += bytes.Count(p[:n], []byte{'\n'})
	if last := bytes.LastIndexByte(p[:n], '\n'); last >= 0 {
		l.length = n - 1 - last
	} else if l.length += n; l.length > maxLine {
		return 0, fmt.Errorf("line %d is longer than %d MiB, which is the limit", l.lines+1, maxLine>>20)
	}
	return n, err
}
