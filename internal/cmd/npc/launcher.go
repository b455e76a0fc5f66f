package main

import (
	"cmp"
	"fmt"
	"os"
	"strconv"

	"github.com/mlalm-go/mlalm/mpi"
)

// joinLauncher starts MPI if a launcher started this process as one of
// several, and otherwise returns nil.
func joinLauncher() (*mpi.World, error) {
	ranks, _ := strconv.Atoi(cmp.Or(os.Getenv("OMPI_COMM_WORLD_SIZE"), os.Getenv("PMI_SIZE")))
	if ranks == 0 && os.Getenv("PMIX_RANK") != "" {
		ranks, _ = strconv.Atoi(os.Getenv("SLURM_STEP_NUM_TASKS"))
	}
	if ranks <= 1 {
		return nil, nil
	}
	world, err := mpi.Init()
	if err != nil {
		return nil, fmt.Errorf("started as one of %d ranks, but: %w", ranks, err)
	}
	if world.Size() != ranks {
		return nil, fmt.Errorf("started as one of %d ranks, but MPI joins %d; use the mpirun of Open MPI", ranks, world.Size())
	}
	return world, nil
}
