package oracle

import "github.com/mlalm-go/mlalm/internal/solver/archive"

// Differenced reports whether some derivative comes from differences of values.
func (o *Oracle) Differenced() bool { return o.scheme != nil }

// SetUnits gives the differences each variable's present scale of movement. It
// copies lengths, which a checkpoint does not store; nil forgets them.
func (o *Oracle) SetUnits(lengths []float64) {
	if o.scheme != nil {
		o.scheme.Units = append(o.scheme.Units[:0], lengths...)
	}
}

// ArchiveProbes lists the one count that [Oracle.Archive] leaves to it.
func (o *Oracle) ArchiveProbes(a *archive.Archive) { archive.Count(a, "oracle.probes", &o.Probes) }

func (o *Oracle) countProbes() {
	if o.scheme != nil {
		o.Probes += o.scheme.Probes.Swap(0)
	}
}
