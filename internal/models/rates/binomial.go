package rates

import (
	"math"
	"sort"

	"gonum.org/v1/gonum/mathext"
)

// Upper returns Clopper and Pearson's bound on a chance, from the events seen in
// some independent trials. It is too low with probability at most risk.
func Upper(events, trials, risk float64) float64 {
	if events >= trials {
		return 1
	}
	return mathext.InvRegIncBeta(events+1, trials-events, 1-risk)
}

// Lower is the bound from below.
func Lower(events, trials, risk float64) float64 { return 1 - Upper(trials-events, trials, risk) }

// Allowed returns the most events among the trials for which rate, a function of
// their number that rises, is within limit; or -1.
func Allowed(trials int, limit float64, rate func(events float64) float64) int {
	return sort.Search(trials+1, func(events int) bool { return rate(float64(events)) > limit }) - 1
}

// Needed returns the fewest trials that bound a chance by limit if they show no
// event: the least n with (1 - limit)ⁿ <= risk.
func Needed(limit, risk float64) float64 {
	return max(math.Ceil(math.Log(risk)/math.Log1p(-limit)), 1)
}
