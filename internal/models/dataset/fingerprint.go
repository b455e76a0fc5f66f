package dataset

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math"

	"github.com/mlalm-go/mlalm/internal/models/features"
)

// Fingerprint is the checksum of values and labels by which version 1 of npc's
// checkpoint knows its data. The table must be Literal, and have kept every row.
func (t *Table) Fingerprint() string {
	sum := uint32(0)
	buf := fmt.Appendf(nil, "%s %d %d", t.Format, t.rows, t.width)
	for _, c := range t.labels.classes {
		buf = fmt.Appendf(buf, " %q", c.name)
	}
	for i, id := range t.labels.ofRow {
		buf = binary.LittleEndian.AppendUint32(buf, uint32(id))
		if t.Format != features.IDX {
			row := t.sparse.row(i)
			buf = binary.LittleEndian.AppendUint32(buf, uint32(len(row.index)))
			for e, j := range row.index {
				buf = binary.LittleEndian.AppendUint32(buf, uint32(j))
				buf = binary.LittleEndian.AppendUint64(buf, math.Float64bits(row.value[e]))
			}
		}
		sum = crc32.Update(sum, castagnoli, buf)
		buf = buf[:0]
	}
	return fmt.Sprintf("%08x", crc32.Update(sum, castagnoli, t.pixels))
}
