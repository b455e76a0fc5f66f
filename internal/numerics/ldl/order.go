package ldl

import (
	"cmp"
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/pattern"
)

const (
	none = -1
	// neighbourWork is about what updating one neighbour of a pivot costs, in multiplications.
	neighbourWork = 64
	// A row is dense if it has more entries than both alwaysSparse and denseRoots·√n.
	alwaysSparse, denseRoots = 16, 5
)

// A node of the quotient graph is a variable until it is eliminated, and then an
// element: the clique that its elimination has made.
type node struct {
	list     []int32 // a variable's elements and then its variables; an element's variables
	elements int     // how many of a variable's list are elements
	weight   int32   // how many variables it stands for; 0 if it is no longer one
	degree   int32   // a bound on a variable's external degree; an element's weight
	outside  int32   // an element's weight outside the newest element
	live     bool    // an element that no other has absorbed
	seen     int     // the last stamp that it got
	hash     uint32  // of a variable's list

	next, previous int32 // among the variables of its degree; next also among those of its hash
	follower, last int32 // the chain of variables that it stands for
}

// graph finds the approximate minimum degree order of Amestoy, Davis and Duff (1996).
type graph struct {
	nodes            []node
	byDegree, byHash []int32 // the first of each
	least, left      int32   // a lower bound on the degrees; the weight not yet eliminated
	stamp            int
	order            []int32
	space            []int32 // for the elements' lists
}

// minimumDegree returns an order of elimination that makes little fill. A dense
// row would make it slow and can only come last, so it is put there at once.
func minimumDegree(adjacent *pattern.Pattern, watch *watch, limits *Limits) ([]int32, error) {
	n := adjacent.Rows()
	g := &graph{nodes: make([]node, n), byDegree: slices.Repeat([]int32{none}, n+1), byHash: slices.Repeat([]int32{none}, n)}
	longest := max(alwaysSparse, int(denseRoots*math.Sqrt(float64(n))))
	lists := make([]int32, 0, len(adjacent.Indices))
	var dense []int32
	for i := int32(n) - 1; i >= 0; i-- {
		if len(adjacent.Row(int(i))) > longest {
			dense = append(dense, i)
			continue
		}
		from := len(lists)
		for _, j := range adjacent.Row(int(i)) {
			if j != i && len(adjacent.Row(int(j))) <= longest {
				lists = append(lists, j)
			}
		}
		g.nodes[i] = node{list: lists[from:], weight: 1, degree: int32(len(lists) - from), follower: none, last: i}
		g.link(i)
		g.left++
	}
	var entries float64
	for g.left > 0 {
		for g.byDegree[g.least] == none {
			g.least++
		}
		pivot, before := g.byDegree[g.least], g.left
		g.eliminate(pivot)
		// The new clique will fill a triangle of L, so a hopeless factor shows early.
		clique := float64(g.nodes[pivot].degree)
		entries += float64(before-g.left) * clique
		least := limits.check((entries+clique*(clique-1)/2)*valueBytes, clique*clique*clique/6/vectorGain)
		if err := cmp.Or(least, watch.spend(neighbourWork*int(clique))); err != nil {
			return nil, err
		}
	}
	slices.Reverse(dense)
	return append(g.order, dense...), nil
}

func (g *graph) link(i int32) {
	v := &g.nodes[i]
	if v.next, v.previous = g.byDegree[v.degree], none; v.next != none {
		g.nodes[v.next].previous = i
	}
	g.byDegree[v.degree], g.least = i, min(g.least, v.degree)
}

func (g *graph) unlink(i int32) {
	v := &g.nodes[i]
	if v.next != none {
		g.nodes[v.next].previous = v.previous
	}
	if v.previous != none {
		g.nodes[v.previous].next = v.next
	} else {
		g.byDegree[v.degree] = v.next
	}
}

// retire appends a variable, and those that it stands for, to the order.
func (g *graph) retire(i int32) {
	g.left -= g.nodes[i].weight
	for g.nodes[i].weight = 0; i != none; i = g.nodes[i].follower {
		g.order = append(g.order, i)
	}
}

// eliminate turns a variable into an element, and updates its neighbours.
func (g *graph) eliminate(pivot int32) {
	g.unlink(pivot)
	g.retire(pivot)
	clique := g.gather(pivot)
	for _, i := range clique {
		v := &g.nodes[i]
		for _, e := range v.list[:v.elements] {
			element := &g.nodes[e]
			if element.seen != g.stamp {
				element.seen, element.outside = g.stamp, element.degree
			}
			element.outside -= v.weight
		}
	}
	for _, i := range clique {
		g.prune(i, pivot)
	}
	g.mergeTwins(clique)
	clique = slices.DeleteFunc(clique, func(i int32) bool { return g.nodes[i].weight == 0 })
	var weight int32
	for _, i := range clique {
		weight += g.nodes[i].weight
	}
	for _, i := range clique {
		v := &g.nodes[i]
		v.degree = min(v.degree+weight, g.left) - v.weight
		g.link(i)
	}
	p := &g.nodes[pivot]
	p.list, p.degree, p.live = clique, weight, true
}

// gather stamps and returns the pivot's neighbours, and absorbs its elements.
func (g *graph) gather(pivot int32) []int32 {
	p := &g.nodes[pivot]
	if cap(g.space) < int(p.degree) {
		g.space = make([]int32, 0, len(g.nodes))
	}
	clique := g.space
	g.stamp++
	take := func(variables []int32) {
		for _, i := range variables {
			if v := &g.nodes[i]; v.weight > 0 && v.seen != g.stamp {
				v.seen = g.stamp
				g.unlink(i)
				clique = append(clique, i)
			}
		}
	}
	for _, e := range p.list[:p.elements] {
		take(g.nodes[e].list)
		g.nodes[e].list, g.nodes[e].live = nil, false
	}
	take(p.list[p.elements:])
	g.space = clique[len(clique):]
	return clique
}

// prune drops from a variable's list all that the pivot's element covers, adds
// that element, and bounds the variable's degree outside it.
func (g *graph) prune(i, pivot int32) {
	v := &g.nodes[i]
	kept, degree, hash := v.list[:0], 0, uint32(0)
	for _, e := range v.list[:v.elements] {
		element := &g.nodes[e]
		if element.live = element.live && element.outside > 0; element.live {
			kept, degree, hash = append(kept, e), degree+int(element.outside), hash+uint32(e)
		}
	}
	elements := len(kept)
	for _, j := range v.list[v.elements:] {
		if other := &g.nodes[j]; other.weight > 0 && other.seen != g.stamp {
			kept, degree, hash = append(kept, j), degree+int(other.weight), hash+uint32(j)
		}
	}
	if len(kept) == 0 { // eliminating it now makes no fill
		g.retire(i)
		return
	}
	// There is room: the list has lost the pivot, or one of the pivot's elements.
	kept = append(kept, pivot)
	kept[elements], kept[len(kept)-1] = pivot, kept[elements]
	v.list, v.elements, v.degree = kept, elements+1, int32(min(int(v.degree), degree))
	v.hash = hash % uint32(len(g.nodes))
	v.next, g.byHash[v.hash] = g.byHash[v.hash], i
}

// mergeTwins lets one variable stand for all that have the same list.
func (g *graph) mergeTwins(clique []int32) {
	for _, member := range clique {
		bucket := &g.byHash[g.nodes[member].hash]
		for i := *bucket; i != none; i = g.nodes[i].next {
			v := &g.nodes[i]
			if v.weight == 0 || v.next == none {
				continue
			}
			g.stamp++
			for _, k := range v.list {
				g.nodes[k].seen = g.stamp
			}
			unseen := func(k int32) bool { return g.nodes[k].seen != g.stamp }
			for j := v.next; j != none; j = g.nodes[j].next {
				if twin := &g.nodes[j]; twin.weight > 0 && len(twin.list) == len(v.list) && !slices.ContainsFunc(twin.list, unseen) {
					v.weight, twin.weight = v.weight+twin.weight, 0
					g.nodes[v.last].follower, v.last = j, twin.last
				}
			}
		}
		*bucket = none
	}
}
