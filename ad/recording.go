package ad

import (
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// recording answers for a model's Exact function without calling it. Where a
// number is not finite it turns to the function itself, which can name the cause.
type recording struct {
	*part
	mutex  sync.Mutex // a replay has one set of numbers, which it keeps for the next call at that x
	replay *replay

	// Each is built when first asked for, and is nil if too dense.
	jacobian func() *circuit
	hessian  func() *hessian
}

// record surveys the function. It returns nil if the function may branch on x.
func record(f *part, x []float64) (c *recording, err error) {
	defer rescue(&err)
	p := &Pass{part: f, tape: tape{recording: true}}
	p.begin(x)
	f.call(p, nil, 0)
	defer p.end()
	if f.kinds = slices.Clone(p.kinds); p.read {
		return nil, nil
	}
	outputs := []int32{p.nodeOf(p.objective)}
	for _, row := range p.rows {
		outputs = append(outputs, p.nodeOf(row))
	}
	r := newReplay(&p.tape, outputs)
	return &recording{
		part: f, replay: r,
		jacobian: sync.OnceValue(func() *circuit { return newJacobian(r, f.places) }),
		hessian:  sync.OnceValue(func() *hessian { return newHessian(r) }),
	}, nil
}

func (c *recording) evaluate(r *request) (objective float64, err error) {
	if !c.concerns(r) {
		return 0, nil
	}
	if objective, ok := c.replayed(r); ok {
		return objective, nil
	}
	return c.part.evaluate(r)
}

// replayed adds nothing to the gradient unless all that is needed is finite.
func (c *recording) replayed(r *request) (objective float64, ok bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	replay := c.replay
	replay.forward(r.x)
	if objective = replay.values[replay.outputs[0]]; r.weight != 0 && !finite(objective) {
		return 0, false
	}
	if r.values != nil || r.w != nil {
		for i, output := range replay.outputs[1:] {
			value, at := replay.values[output], c.places[i]
			if !finite(value) && r.needs(at) {
				return 0, false
			}
			if r.values != nil {
				r.values[at] = value
			}
		}
	}
	if r.grad != nil {
		replay.sweep(r.weight, r.w, c.places)
		gradient := replay.adjoints[:len(r.grad)]
		if !allFinite(gradient) {
			return 0, false
		}
		floats.Add(r.grad, gradient)
	}
	return objective, true
}

// denseJacobian fills dst, and reports whether all is finite.
func (c *recording) denseJacobian(dst *mat.Dense, x []float64) (ok bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	replay := c.replay
	replay.forward(x)
	for i, output := range replay.outputs[1:] {
		clear(replay.adjoints[:max(int(output)+1, len(x))])
		replay.adjoints[output] = 1
		replay.sweepFrom(int(output))
		row := dst.RawRowView(c.places[i])
		if copy(row, replay.adjoints); !finite(replay.values[output]) || !allFinite(row) {
			return false
		}
	}
	return true
}

func (c *recording) jacobianValues(dst, x []float64) {
	jacobian := c.jacobian()
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.replay.forward(x)
	jacobian.reset()
	jacobian.run(dst, c.replay.slopes)
}

func (c *recording) hessianValues(dst, x []float64, weight float64, w []float64) {
	hessian := c.hessian()
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.replay.forward(x)
	c.replay.sweep(weight, w, c.places)
	hessian.run(dst, c.replay)
}
