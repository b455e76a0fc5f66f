// Scoreboard runs the automatic mode over files of test problems:
//
//	go run ./internal/cmd/scoreboard [flags] FILE...
//
// With exact gradients, a problem passes if the objective is at most
// optimum + 1e-4 max(1, |optimum|) and no constraint is violated by more than
// 1e-6. Under -noise or -relative-noise the limits are 1e-3 and 1e-4, within
// 300,000 sample gradients. Under -constraint-noise both are 1e-2.
//
// A file, which may be gzipped, has the format of scoreboard.Entry. The solver
// gets no objective values, and a sparse Jacobian from 200 variables on.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/mlalm-go/mlalm/internal/study/scoreboard"
)

func main() {
	if err := run(os.Args[1:], os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "scoreboard:", err)
		os.Exit(1)
	}
}

func run(args []string, out io.Writer) (err error) {
	var v scoreboard.Variation
	flags := flag.NewFlagSet("scoreboard [flags] FILE...", flag.ExitOnError)
	only := flags.String("only", "", "run only these `names`, separated by commas")
	flags.Uint64Var(&v.Seed, "seed", 0, "seed of the solver and of the variations")
	flags.Float64Var(&v.Noise, "noise", 0, "`deviation` of the Gaussian noise on each gradient entry")
	flags.Float64Var(&v.RelativeNoise, "relative-noise", 0, "like -noise, as a `share` of the gradient's largest entry at the start")
	flags.Float64Var(&v.ConstraintNoise, "constraint-noise", 0, "give only samples of the constraints, with Gaussian noise of this `deviation`")
	flags.Float64Var(&v.Perturb, "perturb", 0, "move each entry x of the start by up to this `fraction` of max(1, |x|)")
	flags.IntVar(&v.Scale, "scale", 0, "scale the objective and each constraint by a random power of ten, up to this `exponent`")
	flags.IntVar(&v.ScaleVariables, "scale-variables", 0, "scale each variable by a random power of ten, up to this `exponent`")
	flags.BoolVar(&v.Hessian, "hessian", false, "give the sparse Jacobian and the sparse Hessian of the Lagrangian")
	flags.DurationVar(&v.MaxDuration, "time", 0, "end each run after this `duration`")
	if err := flags.Parse(args); err != nil {
		return err
	}
	switch {
	case flags.NArg() == 0:
		return errors.New("name a JSON file of problems; -h lists the flags")
	case !(min(v.Noise, v.RelativeNoise, v.ConstraintNoise, v.Perturb) >= 0) || math.IsInf(v.Noise+v.RelativeNoise+v.ConstraintNoise+v.Perturb, 0):
		return errors.New("-noise, -relative-noise, -constraint-noise and -perturb must be finite and not negative")
	case v.MaxDuration < 0:
		return errors.New("-time must not be negative")
	case v.Hessian && v.ConstraintNoise > 0:
		return errors.New("-hessian needs exact constraints, so it does not go with -constraint-noise")
	case min(v.Scale, v.ScaleVariables) < 0 || max(v.Scale, v.ScaleVariables) > 100:
		return errors.New("-scale and -scale-variables are exponents of ten, from 0 to 100")
	}

	var entries []scoreboard.Entry
	for _, path := range flags.Args() {
		more, err := scoreboard.Load(path)
		if err != nil {
			return err
		}
		entries = append(entries, more...)
	}
	if *only != "" {
		if entries, err = choose(entries, strings.Split(*only, ",")); err != nil {
			return err
		}
	}
	began := time.Now()
	rows := scoreboard.Run(entries, v, solve)
	_, err = fmt.Fprintf(out, "%s%.1f s\n", scoreboard.Table(rows), time.Since(began).Seconds())
	return err
}

func choose(entries []scoreboard.Entry, names []string) ([]scoreboard.Entry, error) {
	var chosen []scoreboard.Entry
	for _, name := range names {
		i := slices.IndexFunc(entries, func(e scoreboard.Entry) bool { return strings.EqualFold(e.Name, name) })
		if i < 0 {
			return nil, fmt.Errorf("no problem is named %q", name)
		}
		chosen = append(chosen, entries[i])
	}
	return chosen, nil
}
