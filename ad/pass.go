package ad

import "fmt"

// Pass collects the objective and the constraints that one call of a [Model]'s
// function states. It is valid during that call.
type Pass struct {
	tape
	part *part

	objective Value
	rows      []Value
	kinds     []rowKind

	tails   []tailMean
	chances []chance
	score   Value // the log-probability of the draws that depend on x

	// What the earlier samples of the batch have shown.
	baseline running
	margins  []running // one for each chance constraint
}

type rowKind uint8

const (
	equality rowKind = iota
	inequality
	chanceLimit
)

// Minimize adds v to the objective. To maximise, give it v.Neg().
func (p *Pass) Minimize(v Value) {
	if p.admit("Minimize", v); p.objective == (Value{}) {
		p.objective = v
		return
	}
	p.objective = p.objective.Add(v)
}

// Equal states v = target. Its row is v - target.
func (p *Pass) Equal(v Value, target float64) {
	p.admit("Equal", v)
	p.state(equality, v.Plus(-target))
}

// AtMost states v <= limit. Its row is v - limit.
func (p *Pass) AtMost(v Value, limit float64) {
	p.admit("AtMost", v)
	p.state(inequality, v.Plus(-limit))
}

// AtLeast states v >= limit. Its row is limit - v.
func (p *Pass) AtLeast(v Value, limit float64) {
	p.admit("AtLeast", v)
	p.state(inequality, v.Neg().Plus(limit))
}

func (p *Pass) state(kind rowKind, row Value) {
	p.rows, p.kinds = append(p.rows, row), append(p.kinds, kind)
}

// restart forgets the last call.
func (p *Pass) restart() {
	p.rewind()
	p.objective, p.score = Value{}, Value{}
	p.rows, p.kinds, p.tails, p.chances = p.rows[:0], p.kinds[:0], p.tails[:0], p.chances[:0]
}

// checkValues looks for a NaN or an infinity in what the request needs of the last call.
func (p *Pass) checkValues(r *request) error {
	if r.weight != 0 && !finite(p.objective.number) {
		return p.blameValue("the objective", p.objective)
	}
	for i, row := range p.rows {
		if at := p.part.places[i]; !finite(row.number) && r.needs(at) {
			return p.blameValue(fmt.Sprintf("constraint %d", at), row)
		}
	}
	for _, c := range p.chances {
		if at := p.part.places[c.row]; !finite(c.margin.number) && r.needs(at) {
			return p.blameValue(fmt.Sprintf("constraint %d", at), c.margin)
		}
	}
	if r.grad != nil && !finite(p.score.number) {
		return p.blameValue("the log-probability", p.score)
	}
	return nil
}

// differentiate adds the gradient of the last call's weight·F + w·C to the variables' adjoints.
func (p *Pass) differentiate(r *request) error {
	p.clearAdjoints()
	p.seed(p.objective, r.weight)
	if r.w != nil {
		for i, row := range p.rows {
			p.seed(row, r.w[p.part.places[i]])
		}
	}
	if p.needsHistory() {
		p.seedEstimators(r)
	}
	return p.sweep()
}
