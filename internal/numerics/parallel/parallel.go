// Package parallel shares numbered tasks among goroutines.
package parallel

import (
	"sync"
	"sync/atomic"
)

// Loop runs one function over tasks, again and again, without allocating.
// A Loop does one Run at a time.
type Loop struct {
	body   func(worker, task int)
	helper func() // made once, as a go statement with arguments allocates

	tasks        int64
	next, joined atomic.Int64
	running      sync.WaitGroup
	failure      atomic.Pointer[failure]

	// Of a brief run.
	twoEnded    bool
	taken       [2]atomic.Int64 // from the front, and from the back
	seats, left atomic.Int64    // helpers that may still come, and that have finished
}

type failure struct{ cause any }

// NewLoop returns a loop over body. No two concurrent calls of body have the
// same worker, which may therefore index scratch space.
func NewLoop(body func(worker, task int)) *Loop {
	l := &Loop{body: body}
	l.helper = func() {
		defer l.running.Done()
		l.work(int(l.joined.Add(1)))
	}
	return l
}

// Run calls the body for each task from 0 to tasks-1, on at most the given
// number of workers, of which the caller is the first. It returns once all have
// finished. A panic on any worker ends the loop and resumes on the caller.
func (l *Loop) Run(workers, tasks int) {
	l.reset(tasks, false)
	l.joined.Store(0)
	for range min(workers, tasks) - 1 {
		l.running.Add(1)
		go l.helper()
	}
	l.work(0)
	l.running.Wait()
	l.rethrow()
}

func (l *Loop) reset(tasks int, twoEnded bool) {
	l.tasks, l.twoEnded = int64(tasks), twoEnded
	l.next.Store(0)
	l.taken[0].Store(0)
	l.taken[1].Store(0)
}

func (l *Loop) rethrow() {
	if f := l.failure.Swap(nil); f != nil {
		panic(f.cause)
	}
}

func (l *Loop) work(worker int) {
	defer func() {
		if cause := recover(); cause != nil {
			l.failure.CompareAndSwap(nil, &failure{cause})
			l.next.Store(l.tasks)
		}
	}()
	for task := l.next.Add(1) - 1; task < l.tasks; task = l.next.Add(1) - 1 {
		if l.twoEnded {
			if task = l.taken[worker%2].Add(1) - 1; worker%2 == 1 {
				task = l.tasks - 1 - task
			}
		}
		l.body(worker, int(task))
	}
}
