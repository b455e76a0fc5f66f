package ad

import (
	"math"
	"slices"
)

// CVaR returns the mean of the loss over the worst share tail of the scenarios,
// such as 0.05, for Minimize or AtMost. It may be added to other Values and
// multiplied by a positive number. It belongs in Sample or Term.
//
// One scenario gives t + max(loss - t, 0)/tail. The least mean of that over t is
// the CVaR (Rockafellar and Uryasev, 2000), so t becomes a hidden variable.
func (p *Pass) CVaR(loss Value, tail float64) Value {
	p.admit("CVaR", loss)
	switch {
	case p.part.name == exactName:
		fail("CVaR needs scenarios; call it in Model.Sample or Model.Term")
	case !(0 < tail && tail <= 1):
		fail("the tail of CVaR is %v; it must be above 0 and at most 1", tail)
	}
	var threshold Value // a survey has no variable for it yet
	if at := p.part.variables + len(p.tails); at < len(p.variables) {
		threshold = p.variables[at]
	}
	cvar := threshold.Add(Max(Const(0), loss.Sub(threshold)).Times(1 / tail))
	p.tails = append(p.tails, tailMean{loss, cvar, tail})
	return cvar
}

// tailMean is one call of CVaR.
type tailMean struct {
	loss, cvar Value
	share      float64
}

// checkTails refuses any use of a CVaR for which its threshold would not end at
// the value at risk: one that is not linear, or that gains from raising it.
func (p *Pass) checkTails() {
	const rises, falls = 1, 2
	trend := make([]uint8, len(p.nodes)) // of each node, as a CVaR grows
	for _, tail := range p.tails {
		trend[tail.cvar.node] = rises
	}
	for k := len(p.variables); k < len(p.nodes); k++ {
		n := &p.nodes[k]
		linear := n.op.isLinear() || (n.op == opMul && p.is(n.a, opConst)) || ((n.op == opMul || n.op == opDiv) && p.is(n.b, opConst))
		p.eachOperand(n, func(operand int32, slope float64) {
			switch t := trend[operand]; {
			case t == 0:
			case !linear || t == rises|falls:
				trend[k] = rises | falls
			case slope > 0:
				trend[k] |= t
			case slope < 0:
				trend[k] |= t ^ (rises | falls)
			}
		})
	}
	check := func(v Value, forbidden uint8) {
		if v.tape != nil && trend[v.node]&forbidden != 0 {
			fail("a CVaR can only be minimised or limited from above, alone or in a sum; to raise the worst gains, minimise the CVaR of their negative")
		}
	}
	check(p.objective, falls)
	for i, row := range p.rows {
		if check(row, falls); p.kinds[i] == equality {
			check(row, rises)
		}
	}
}

// quantile returns the loss that the given share of the finite losses exceed, or 0.
func quantile(losses []float64, share float64) float64 {
	losses = slices.DeleteFunc(losses, func(v float64) bool { return !finite(v) })
	if len(losses) == 0 {
		return 0
	}
	slices.Sort(losses)
	return losses[int((1-share)*float64(len(losses)-1))]
}

// Chance states that v exceeds limit with a probability of at most risk. For
// several conditions that must hold together, give it the Max of their excesses.
// It belongs in Sample.
//
// Its row is the true frequency less the risk, and the answer is judged by that.
// Only the direction of a step comes from a sigmoid, whose width follows the
// spread of v. The row's gradient is thus not that of its samples, and
// [mlalm.CheckDerivatives] rejects it.
func (p *Pass) Chance(v Value, limit, risk float64) {
	p.admit("Chance", v)
	switch {
	case p.part.name != sampleName:
		fail("Chance needs random scenarios; call it in Model.Sample")
	case !(0 < risk && risk < 1):
		fail("the risk of Chance is %v; it must be between 0 and 1", risk)
	}
	margin := v.Plus(-limit)
	p.chances = append(p.chances, chance{margin, len(p.rows)})
	p.state(chanceLimit, Const(indicator(margin.number > 0)-risk))
}

// chance is one call of Chance. The scenario fails if the margin is positive.
type chance struct {
	margin Value
	row    int
}

// Score declares that the scenario made a draw whose distribution depends on x,
// such as a policy's action, and gives the log of that draw's probability or
// density. Call it for each such draw. It belongs in Sample.
//
// The objective and each constraint then gain the score-function gradient,
// (value - baseline)·∇logProbability. The baseline is the mean of earlier
// scenarios, so it lowers the noise and adds no bias.
//
// A draw that you can write as a smooth function of x and of plain noise, such
// as mean + deviation·z, needs no Score, and has far less noise without.
func (p *Pass) Score(logProbability Value) {
	p.admit("Score", logProbability)
	if p.part.name != sampleName {
		fail("Score needs random scenarios; call it in Model.Sample")
	}
	p.score = p.score.Add(logProbability)
}

const (
	// pilotSamples are drawn before a batch, to start its baseline and widths. A
	// baseline from k samples has 1 + 1/k times the variance of the true mean.
	pilotSamples = 4
	// sigmoidWidth is in mean absolute deviations of the margin. For a normal
	// margin it blurs by a fifth of a standard deviation, which moves the
	// scenarios that steer by 5% of their distance from the mean.
	sigmoidWidth = 0.15
	// farthestCentre is how many such deviations the sigmoid's centre may lie below
	// the mean margin. Without it no gradient is left where every scenario fails.
	farthestCentre = 2.5
)

// needsHistory reports whether the last call used Chance or Score.
func (p *Pass) needsHistory() bool { return len(p.chances) > 0 || p.score.tape != nil }

// seedEstimators seeds the gradients that do not follow a sample's own path.
// They rest on the earlier samples alone, which are independent of this one.
func (p *Pass) seedEstimators(r *request) {
	p.seed(p.score, p.lagrangian(r)-p.baseline.mean)
	for i, c := range p.chances {
		seen := &p.margins[i]
		centre := max(0, seen.mean-farthestCentre*seen.deviation)
		if width := sigmoidWidth * (seen.deviation + centre); width > 0 && r.w != nil {
			_, slope, _ := opSigmoid.at((c.margin.number-centre)/width, 0)
			p.seed(c.margin, r.w[p.part.places[c.row]]*slope/width)
		}
	}
}

// learn adds the last call to what the batch has shown.
func (p *Pass) learn(r *request) {
	p.baseline.add(p.lagrangian(r))
	for i, c := range p.chances {
		p.margins[i].add(c.margin.number)
	}
}

// lagrangian returns the last call's weight·F + w·C.
func (p *Pass) lagrangian(r *request) (sum float64) {
	if r.weight != 0 {
		sum = r.weight * p.objective.number
	}
	for i, row := range p.rows {
		if at := p.part.places[i]; r.w != nil && r.w[at] != 0 {
			sum += r.w[at] * row.number
		}
	}
	return sum
}

// running holds the mean of some numbers, and how far each was on average from
// the mean of those before it.
type running struct{ count, mean, deviation float64 }

func (r *running) add(v float64) {
	if !finite(v) {
		return
	}
	if r.count > 0 {
		r.deviation += (math.Abs(v-r.mean) - r.deviation) / r.count
	}
	r.count++
	r.mean += (v - r.mean) / r.count
}
