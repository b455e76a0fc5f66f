package oracle

import (
	"errors"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/parallel"
)

// A batch is cut into at most mostParts parts of at least smallestPart samples.
const (
	smallestPart = 4
	mostParts    = 32
)

// crew shares a batch among goroutines. Parts are cut by the batch size and
// summed in order, so the bits do not depend on who computed which.
type crew struct {
	workers int
	seed    uint64
	parts   []*part
	loop    *parallel.Loop
	pass    pass // the present one
}

type part struct {
	caller
	grad, values []float64
	draw         Draw
	random       bool
	err          error
}

// run adds the batch's means to grad and values, and reports whether any part
// read its stream. No goroutine outlives it.
func (c *crew) run(grad, values []float64, request pass, draw Draw) (random bool, err error) {
	count := min(mostParts, draw.Size/smallestPart)
	for len(c.parts) < count {
		c.parts = append(c.parts, &part{caller: caller{stream: newStream(c.seed)}})
	}
	parts := c.parts[:count]
	for i, p := range parts {
		p.grad, p.values = kernel.Resize(p.grad, len(grad)), kernel.Resize(p.values, len(values))
		if p.draw = draw.derive(i, draw.Size/count); i < draw.Size%count {
			p.draw.Size++
		}
	}
	if c.loop == nil {
		c.loop = parallel.NewLoop(func(_, i int) { c.parts[i].evaluate(c.pass) })
	}
	c.pass = request
	c.loop.Run(c.workers, count)
	for _, p := range parts {
		if p.err != nil {
			return random, p.err
		}
		random = random || p.random
		share := float64(p.draw.Size) / float64(draw.Size)
		kernel.Axpy(grad, share, p.grad)
		kernel.Axpy(values, share, p.values)
	}
	return random, nil
}

var errExited = errors.New("its goroutine exited")

func (p *part) evaluate(request pass) {
	defer Recover(&p.err)
	p.err = errExited // stays if the callback calls runtime.Goexit
	clear(p.grad)
	clear(p.values)
	p.random, p.err = p.call(p.grad, p.values, request, p.draw)
}
