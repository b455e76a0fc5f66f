package parallel

import (
	"runtime"
	"sync/atomic"
	"time"
)

// patience is how long a helper stays awake for the next brief run. Waking a
// thread can take a quarter of that, which is as long as some whole runs.
const patience = 200 * time.Microsecond

// The helpers of brief runs serve every loop, so that one that has just shared
// a gradient is awake to share the step.
var (
	offered atomic.Pointer[Loop] // the latest loop to want helpers
	awake   atomic.Int64

	aloneUntil atomic.Int64 // by the clock
	started    = time.Now()
)

func clock() time.Duration { return time.Since(started) }

// A helper that loses its core in the middle of a task holds up the run for
// milliseconds. Runs then go without help, for this many times as long.
const shunning = 10

// RunBrief is Run for loops that take microseconds and follow one another
// closely. It waits by spinning, and only for helpers that have come. The caller
// takes its tasks from the front and the first helper from the back, so that each
// mostly meets the data that it had the last time.
func (l *Loop) RunBrief(workers, tasks int) {
	seats := int64(min(workers, tasks) - 1)
	if seats <= 0 || clock() < time.Duration(aloneUntil.Load()) {
		for task := range tasks {
			l.body(0, task)
		}
		return
	}
	began := clock()
	l.reset(tasks, true)
	l.left.Store(0)
	l.seats.Store(seats)
	offered.Store(l)
	for awake.Load() < seats {
		awake.Add(1)
		go help()
	}
	l.work(0)
	worked := clock()
	offered.CompareAndSwap(l, nil)
	for came, spins := seats-l.seats.Swap(0), 1; l.left.Load() < came; spins++ {
		if spins%spinsPerYield == 0 {
			runtime.Gosched()
		}
	}
	if now := clock(); now-worked > worked-began+patience {
		aloneUntil.Store(int64(now + min(shunning*(now-worked), time.Second)))
	}
	l.rethrow()
}

const spinsPerYield = 1 << 14

func help() {
	defer awake.Add(-1)
	for idle := clock(); clock()-idle < patience; runtime.Gosched() {
		for range spinsPerYield {
			if l := offered.Load(); l != nil {
				if seat := l.seats.Load(); seat > 0 && l.seats.CompareAndSwap(seat, seat-1) {
					l.work(int(seat))
					l.left.Add(1)
					idle = clock()
				}
			}
		}
	}
}
