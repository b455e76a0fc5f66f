package prox

import (
	"slices"
	"sync"
)

// Parts are the regularizer and the set of a problem. Either may be nil.
type Parts struct {
	Regularizer Regularizer
	Set         Set
}

// Split reports whether the parts' joint prox, on vectors of length n, takes a
// [Splitter] for any of the variables, and whether it takes one for all together.
func (p *Parts) Split(n int) (some, all bool) {
	h, _ := openRegularizer(p.Regularizer, n)
	set, _ := openSet(p.Set, n)
	_, isSeparable := h.(*separable)
	_, isProduct := set.(product)
	some = splits(h, set)
	return some, some && (!isSeparable || !isProduct)
}

func splits(h Regularizer, set Set) bool {
	if h == nil || set == nil || composes(h, set) {
		return false
	}
	_, isSeparable := h.(*separable)
	switch set := set.(type) {
	case *simplex:
		return !isSeparable
	case product:
		return !isSeparable || slices.ContainsFunc(set, func(block Block) bool { return splits(h, block.Set) })
	}
	return true
}

// Joint replaces x by the minimiser over y in a set of step·h(y) + |y-x|²/2.
type Joint func(x []float64, step float64)

// Join returns the joint prox of h and set on vectors of length n, or says
// why one of them cannot be used. Either may be nil. The result is safe for
// concurrent use if they are.
func Join(h Regularizer, set Set, n int) (Joint, error) {
	h, err := openRegularizer(h, n)
	if err != nil {
		return nil, err
	}
	if set, err = openSet(set, n); err != nil {
		return nil, err
	}
	return join(h, set, n), nil
}

func join(h Regularizer, set Set, n int) Joint {
	switch {
	case h == nil && set == nil:
		return func([]float64, float64) {}
	case h == nil:
		return func(x []float64, _ float64) { set.Project(x) }
	case set == nil:
		return h.Prox
	case composes(h, set):
		return compose(h.Prox, set)
	}
	if h, ok := h.(*separable); ok {
		switch set := set.(type) {
		case *simplex:
			return compose(h.proxPositive, set)
		case product:
			return joinBlocks(h, set)
		}
	}
	return split(h, set, n)
}

// composes reports whether projecting the prox gives the joint prox. It does
// when projecting keeps the subgradients of h's norms valid, by keeping signs
// or directions. A squared term only rescales the problem, over any set.
func composes(h Regularizer, set Set) bool {
	terms, isSeparable := h.(*separable)
	_, isGroups := h.(*groupLasso)
	switch set := set.(type) {
	case *box, *l1Ball:
		return isSeparable
	case *ball:
		if set.center == nil {
			return isSeparable || isGroups
		}
	}
	return isSeparable && terms.smooth()
}

func compose(prox Joint, set Set) Joint {
	return func(x []float64, step float64) {
		prox(x, step)
		set.Project(x)
	}
}

func joinBlocks(h *separable, blocks product) Joint {
	joints, start := make([]Joint, len(blocks)), 0
	for i, block := range blocks {
		joints[i] = join(h.restrict(start, start+block.Size), block.Set, block.Size)
		start += block.Size
	}
	return func(x []float64, step float64) {
		for i, block := range blocks {
			joints[i](x[:block.Size:block.Size], step)
			x = x[block.Size:]
		}
	}
}

// split gives each concurrent caller a Splitter of its own.
func split(h Regularizer, set Set, n int) Joint {
	type workspace struct {
		splitter *Splitter
		point    []float64
	}
	pool := &sync.Pool{New: func() any {
		return &workspace{NewSplitter(n, h.Prox, set.Project), make([]float64, n)}
	}}
	return func(x []float64, step float64) {
		w := pool.Get().(*workspace)
		copy(w.point, x)
		w.splitter.Apply(x, w.point, step)
		pool.Put(w)
	}
}
