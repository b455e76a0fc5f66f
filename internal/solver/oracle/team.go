package oracle

import (
	"errors"
	"fmt"
	"runtime/debug"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/parallel"
)

// A batch is cut into at most mostParts parts of at least smallestPart samples.
const (
	smallestPart = 4
	mostParts    = 32
)

// team shares a batch among goroutines. Parts are cut by the batch size and
// summed in order, so the bits do not depend on who computed which.
type team struct {
	gradient func(dst, x *mat.VecDense, batch Batch) error
	workers  int
	seed     uint64
	parts    []*part
	loop     *parallel.Loop
	x        []float64 // of the present batch
}

type part struct {
	sum    []float64
	dst, x views
	stream *stream
	draw   Draw
	err    error
}

// run adds the batch's mean gradient to dst, and reports whether any part read
// its stream. No goroutine outlives it.
func (t *team) run(dst, x []float64, draw Draw) (random bool, err error) {
	count := min(mostParts, draw.Size/smallestPart)
	for len(t.parts) < count {
		t.parts = append(t.parts, &part{sum: make([]float64, len(dst)), stream: newStream(t.seed)})
	}
	parts := t.parts[:count]
	for i, p := range parts {
		p.draw = Draw{ID: extraBit | partBit | Mix(Mix(draw.ID)+uint64(i)), Size: draw.Size / count}
		if i < draw.Size%count {
			p.draw.Size++
		}
	}
	if t.loop == nil {
		t.loop = parallel.NewLoop(func(_, i int) { t.parts[i].evaluate(t.gradient, t.x) })
	}
	t.x = x
	t.loop.Run(t.workers, count)
	for _, p := range parts {
		if p.err != nil {
			return random, p.err
		}
		random = random || p.stream.used
		kernel.Axpy(dst, float64(p.draw.Size)/float64(draw.Size), p.sum)
	}
	return random, nil
}

var errExited = errors.New("its goroutine exited")

func (p *part) evaluate(gradient func(dst, x *mat.VecDense, batch Batch) error, x []float64) {
	defer Recover(&p.err)
	p.err = errExited // stays if the callback calls runtime.Goexit
	clear(p.sum)
	p.err = gradient(p.dst.of(p.sum), p.x.of(x), p.stream.batch(p.draw))
	p.dst.collect(p.sum)
}

// Recover, when deferred, turns a panic into *err, with the stack. A panic
// with an error stays visible to [errors.Is].
func Recover(err *error) {
	switch cause := recover().(type) {
	case nil:
	case error:
		*err = fmt.Errorf("panic: %w\n\n%s", cause, debug.Stack())
	default:
		*err = fmt.Errorf("panic: %v\n\n%s", cause, debug.Stack())
	}
}
