package parallel

import (
	"errors"
	"math"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

type runner func(l *Loop, workers, tasks int)

func TestLoop(t *testing.T) {
	for name, run := range map[string]runner{"Run": (*Loop).Run, "RunBrief": (*Loop).RunBrief} {
		t.Run(name, func(t *testing.T) {
			var loops sync.WaitGroup
			for range 3 {
				loops.Go(func() { eachTaskRunsOnceOnAWorkerOfItsOwn(t, run) })
			}
			loops.Wait()
		})
	}
}

func TestBriefRunsAreSharedAndTheirHelpersLeave(t *testing.T) {
	var helped bool
	loop := NewLoop(func(worker, _ int) {
		if runtime.Gosched(); worker == 1 {
			helped = true
		}
	})
	for !helped {
		loop.RunBrief(2, 100)
	}
	for awake.Load() > 0 {
		time.Sleep(patience)
	}
	defer func() {
		if cause := recover(); cause != "broken" {
			t.Errorf("recovered %v", cause)
		}
	}()
	NewLoop(func(int, int) { panic("broken") }).RunBrief(2, 100)
}

func TestAHelperThatStallsIsShunned(t *testing.T) {
	var stalls atomic.Int64
	loop := NewLoop(func(worker, _ int) {
		if runtime.Gosched(); worker == 1 {
			stalls.Add(1)
			time.Sleep(20 * time.Millisecond)
		}
	})
	for aloneUntil.Store(0); aloneUntil.Load() == 0; {
		loop.RunBrief(2, 100)
	}
	stalls.Store(0)
	aloneUntil.Store(math.MaxInt64) // however slowly this test runs
	defer aloneUntil.Store(0)
	for range 100 {
		loop.RunBrief(2, 100)
	}
	if stalls.Load() > 0 {
		t.Error("the helper was used again")
	}
}

func eachTaskRunsOnceOnAWorkerOfItsOwn(t *testing.T, run runner) {
	var (
		counts []int
		busy   [8]atomic.Bool
	)
	loop := NewLoop(func(worker, task int) {
		if busy[worker].Swap(true) {
			t.Errorf("worker %d has two tasks at once", worker)
		}
		counts[task]++
		busy[worker].Store(false)
	})
	for _, workers := range []int{1, 2, len(busy)} {
		for _, tasks := range []int{0, 1, 3, 5000} {
			counts = make([]int, tasks)
			if run(loop, workers, tasks); !slices.Equal(counts, slices.Repeat([]int{1}, tasks)) {
				t.Errorf("%d workers did not run each of %d tasks once", workers, tasks)
			}
		}
	}
}

func TestPanicReachesTheCallerAfterAllWorkersEnd(t *testing.T) {
	const workers = 4
	cause := errors.New("broken")
	var (
		culprit  int
		started  sync.WaitGroup
		finished atomic.Int32
	)
	loop := NewLoop(func(worker, _ int) {
		started.Done()
		started.Wait() // so that each worker holds one task
		if worker == culprit {
			panic(cause)
		}
		finished.Add(1)
	})
	for culprit = range workers {
		started.Add(workers)
		finished.Store(0)
		func() {
			defer func() {
				if got := recover(); got != cause || finished.Load() != workers-1 {
					t.Errorf("worker %d: recovered %v with %d others finished", culprit, got, finished.Load())
				}
			}()
			loop.Run(workers, workers)
		}()
	}
}
