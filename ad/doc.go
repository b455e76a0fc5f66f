// Package ad lets you state a problem for [mlalm] without deriving a gradient.
//
// Write each function once, in Go, on [Value] in place of float64. Loops,
// branches and random draws are all allowed. The package differentiates it in
// reverse mode, at a small multiple of its own cost for any number of variables.
//
//	result, err := ad.Solve(ctx, ad.Model{
//		Start: make([]float64, assets),
//		Set:   mlalm.Simplex(1),
//		Sample: func(p *ad.Pass, x []ad.Value, rng *rand.Rand) {
//			loss := ad.Dot(drawReturns(rng), x).Neg()
//			p.Minimize(loss)                  // in the mean
//			p.AtMost(p.CVaR(loss, 0.05), 0.2) // and in the worst 5%
//		},
//	}, mlalm.Options{})
//
// Start with [Model] and [Pass]. [Gradient] differentiates a function on its own.
//
// A NaN or an infinity that reaches the objective, a constraint or a gradient
// gives an error that names the operation where it arose. At a trial point, the
// solver takes that as a reason for a shorter step. A misuse, such as vectors of
// unequal length or a Value kept from an earlier call, ends the call with an
// error that names the operation too. Outside a call it can only panic.
package ad
