// Package mpitest runs a test binary as the ranks of a real MPI job, on this
// machine alone.
package mpitest

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"slices"
	"syscall"
	"testing"
	"time"
)

const (
	rankVariable = "MLALM_TEST_RANK"
	timeout      = 2 * time.Minute
)

// settings keep a job to shared memory and loopback, and let it run as root, in
// a container, and on fewer cores than ranks.
var settings = []string{
	rankVariable + "=1",
	"OMPI_ALLOW_RUN_AS_ROOT=1",
	"OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1",
	"OMPI_MCA_plm=isolated",
	"OMPI_MCA_pml=ob1",
	"OMPI_MCA_btl=self,vader",
	"OMPI_MCA_btl_vader_single_copy_mechanism=none",
	"OMPI_MCA_oob_tcp_if_include=lo",
	"OMPI_MCA_mpi_yield_when_idle=1",
	"HWLOC_COMPONENTS=-gl",
	"GOMAXPROCS=1",
}

// IsRank reports whether [Command] started this process. TestMain should then
// act as a rank and not run the tests.
func IsRank() bool { return os.Getenv(rankVariable) != "" }

// Command returns a job with one rank for each list of arguments. If the job
// hangs, it is ended and the test fails.
func Command(t testing.TB, arguments ...[]string) *exec.Cmd {
	t.Helper()
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	line := []string{"--oversubscribe", "--bind-to", "none"}
	for _, args := range arguments {
		line = slices.Concat(line, []string{"-n", "1", self}, args, []string{":"})
	}
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	t.Cleanup(func() {
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			t.Errorf("the job of %d ranks hung", len(arguments))
		}
		cancel()
	})
	job := exec.CommandContext(ctx, "mpirun", line[:len(line)-1]...)
	job.Env = append(os.Environ(), settings...)
	job.Cancel = func() error { return job.Process.Signal(syscall.SIGTERM) } // so that it ends its ranks
	job.WaitDelay = 10 * time.Second
	return job
}

// Same returns the same arguments for each of the ranks.
func Same(ranks int, args ...string) [][]string { return slices.Repeat([][]string{args}, ranks) }
