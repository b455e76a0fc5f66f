// Package difference estimates gradients from values alone.
package difference

import "sync/atomic"

// Scheme is what the differences of one run share.
type Scheme struct {
	// Units holds the length by which each variable moves at present, or is nil.
	Units []float64
	// Probes counts the calls of value functions.
	Probes atomic.Int64
}
