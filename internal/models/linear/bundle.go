package linear

import (
	"math/bits"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// matchWindow is the number of rows among which a bundle seeks each member.
const matchWindow = 64

// bundler joins rows that use much the same slots into bundles.
type bundler struct {
	order   []candidate
	entryOf []int // by slot: one past its latest entry
}

// candidate is a row, with its slots folded into a set of 128.
type candidate struct {
	low, high uint64
	row       int
}

// bundle returns src, which has the given number of slots, with its rows
// reordered and bundled. It declines if they share too little for that to pay.
func (b *bundler) bundle(src *kernel.Rows, slots int) (dst kernel.Rows, ok bool) {
	const height = kernel.Bundle
	b.match(src)
	dst = kernel.Rows{Height: height, Runs: src.Runs, Starts: make([]int, (len(b.order)+height-1)/height+1)}
	b.entryOf = zeroed(b.entryOf, slots)
	entryOf, entries := b.entryOf, 0
	for i, c := range b.order {
		for _, slot := range src.Slots[src.Starts[c.row]:src.Starts[c.row+1]] {
			entries += isSet(uint64(entryOf[slot] ^ (i/height + 1)))
			entryOf[slot] = i/height + 1
		}
		dst.Starts[i/height+1] = entries
	}
	if entries > len(src.Slots)/2 {
		return kernel.Rows{}, false
	}
	dst.Slots = make([]uint32, entries)
	if len(src.Codes) > 0 {
		dst.Codes = make([]byte, entries*height*lanes)
	} else {
		dst.Values = kernel.Resize(nil, entries*height*src.Span())
	}
	b.fill(&dst, src)
	return dst, true
}

// match orders the rows so that each is, of the next few, the most like the
// others of its bundle.
func (b *bundler) match(src *kernel.Rows) {
	b.order = sized(b.order, len(src.Starts)-1)
	for row := range b.order {
		c := candidate{row: row}
		for _, slot := range src.Slots[src.Starts[row]:src.Starts[row+1]] {
			high := uint64(slot>>6&1) << (slot & 63)
			c.low, c.high = c.low|(1<<(slot&63)^high), c.high|high
		}
		b.order[row] = c
	}
	var low, high uint64 // the bundle's slots so far
	for i := range b.order {
		window := b.order[i:min(i+matchWindow, len(b.order))]
		if i%kernel.Bundle == 0 {
			low, high = window[0].low, window[0].high
			continue
		}
		best := 129 * matchWindow // distance·matchWindow + position
		for j := 0; j < len(window) && best >= matchWindow; j++ {
			best = min(best, (bits.OnesCount64(low^window[j].low)+bits.OnesCount64(high^window[j].high))*matchWindow+j)
		}
		window[0], window[best%matchWindow] = window[best%matchWindow], window[0]
		low, high = low|window[0].low, high|window[0].high
	}
}

// fill adds the rows of src, in order, to the zeroed bundles of dst.
func (b *bundler) fill(dst, src *kernel.Rows) {
	const height = kernel.Bundle
	clear(b.entryOf)
	entryOf, entries, coded := b.entryOf, 0, len(src.Codes) > 0
	for i, c := range b.order {
		first, place := dst.Starts[i/height], i%height
		for e, end := src.Starts[c.row], src.Starts[c.row+1]; e < end; e++ {
			slot := src.Slots[e]
			entry := entryOf[slot]
			fresh := (entry - first - 1) >> (bits.UintSize - 1) // all ones if the bundle lacks the slot
			entries -= fresh
			entry ^= (entry ^ entries) & fresh
			entryOf[slot], dst.Slots[entry-1] = entry, slot
			switch part := (entry-1)*height + place; {
			case coded:
				setCodes(dst.Codes, part, codesAt(src.Codes, e))
			case src.Runs:
				sum := runAt(dst.Values, part)
				for lane, v := range runAt(src.Values, e) {
					sum[lane] += v
				}
			default:
				dst.Values[part] += src.Values[e]
			}
		}
	}
}
