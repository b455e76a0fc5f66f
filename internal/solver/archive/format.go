package archive

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
)

// The layout, little-endian:
//
//	magic "mlalmckp" | version uint32 | total length uint64
//	for each field, by name: name length uint8 | name | word count uint64 | words
//	CRC-32C of all the above, uint32
const (
	magic        = "mlalmckp"
	version      = 2
	checksumSize = 4
	// HeaderSize is how many bytes [Length] needs.
	HeaderSize = len(magic) + 4 + 8
)

var (
	order      = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// Encode returns the stored form of fields.
func Encode(fields Fields) []byte {
	length := HeaderSize + checksumSize
	for name, words := range fields {
		length += 1 + len(name) + 8 + 8*len(words)
	}
	data := append(make([]byte, 0, length), magic...)
	data = order.AppendUint32(data, version)
	data = order.AppendUint64(data, uint64(length))
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		data = append(append(data, byte(len(name))), name...)
		data = order.AppendUint64(data, uint64(len(fields[name])))
		for _, word := range fields[name] {
			data = order.AppendUint64(data, word)
		}
	}
	return order.AppendUint32(data, crc32.Checksum(data, castagnoli))
}

// Length checks the header at the start of data and returns the total length
// that it declares.
func Length(data []byte) (uint64, error) {
	if !bytes.HasPrefix([]byte(magic), data[:min(len(data), len(magic))]) {
		return 0, errors.New("not an mlalm checkpoint")
	}
	if len(data) < HeaderSize {
		return 0, fmt.Errorf("truncated: only %d bytes", len(data))
	}
	switch got := order.Uint32(data[len(magic):]); {
	case got > version:
		return 0, fmt.Errorf("format version %d is newer than this release's %d: upgrade mlalm", got, version)
	case got == 0:
		return 0, errors.New("corrupt: format version 0")
	}
	return order.Uint64(data[len(magic)+4:]), nil
}

// Decode reverses [Encode], and migrates an older format. It allocates in proportion to len(data) only.
func Decode(data []byte) (Fields, error) {
	length, err := Length(data)
	switch {
	case err != nil:
		return nil, err
	case length > uint64(len(data)):
		return nil, fmt.Errorf("truncated: %d of %d bytes", len(data), length)
	case length < uint64(len(data)) || len(data) < HeaderSize+checksumSize:
		return nil, fmt.Errorf("corrupt: longer than the %d bytes that its header declares", length)
	}
	body := data[:len(data)-checksumSize]
	if crc32.Checksum(body, castagnoli) != order.Uint32(data[len(body):]) {
		return nil, errors.New("corrupt: wrong checksum")
	}
	fields := Fields{}
	for rest := body[HeaderSize:]; len(rest) > 0; {
		nameEnd := 1 + int(rest[0])
		if len(rest) < nameEnd+8 {
			return nil, errors.New("corrupt: a field's header is cut short")
		}
		name, count := string(rest[1:nameEnd]), order.Uint64(rest[nameEnd:])
		rest = rest[nameEnd+8:]
		if _, repeated := fields[name]; repeated || count > uint64(len(rest)/8) {
			return nil, fmt.Errorf("corrupt: field %q is repeated or too long", name)
		}
		words := make([]uint64, count)
		for i := range words {
			words[i] = order.Uint64(rest[8*i:])
		}
		fields[name], rest = words, rest[8*count:]
	}
	if order.Uint32(data[len(magic):]) == 1 {
		return migrate(fields), nil
	}
	return fields, nil
}
