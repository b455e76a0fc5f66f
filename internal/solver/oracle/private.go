package oracle

import "math/rand/v2"

// Private returns a stream for the solver's own probes. It is a function of the
// run's place in its streams alone, so every rank gets the same.
func (o *Oracle) Private() *rand.Rand {
	id := o.Fresh(1).ID
	return rand.New(rand.NewPCG(Mix(^id), Mix(id)))
}

// Note returns what the user should know of the prox, if anything.
func (o *Oracle) Note() string {
	if o.splitter.Unfinished == 0 {
		return ""
	}
	return "joining Prox with Project did not converge in some steps, so X is in the set but may be inexact: a JointProxer would mend that"
}
