package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/models/preset"
	"github.com/mlalm-go/mlalm/internal/support/chart"
)

// sampledTolerance is the tolerance of -sampled, which aims at 1% of the optimum.
const sampledTolerance = 3e-3

type flags struct {
	data, labels, model   string
	radius, bound         float64 // bound is 0 until the number of classes is known
	preset                string
	sampled               bool
	out, plot, checkpoint string
}

func (f *flags) define() *flag.FlagSet {
	set := flag.NewFlagSet("npc", flag.ContinueOnError)
	set.SetOutput(io.Discard)
	set.StringVar(&f.data, "data", "", "read this IDX, CSV (label last) or LIBSVM `file`, gzipped or not (default: the embedded digits)")
	set.StringVar(&f.labels, "labels", "", "the labels `file` of IDX images")
	set.Float64Var(&f.radius, "radius", 0.3, "the greatest `norm` of each class's weights")
	set.Float64Var(&f.bound, "bound", 0, "the greatest `loss` of each class but the first (default 0.5(K-1), for K classes)")
	set.StringVar(&f.preset, "preset", "", "use the paper's settings for the data set `name`, mnist or covtype (default: automatic)")
	set.BoolVar(&f.sampled, "sampled", false, "sample the constraints too, and stop at about 1% accuracy")
	set.StringVar(&f.out, "out", "", "write the model, or with -model the scores, to this JSON `file`")
	set.StringVar(&f.plot, "plot", "", "draw the objective and the violation to this PNG or SVG `file`")
	set.StringVar(&f.checkpoint, "checkpoint", "", "save the run to this `file` now and then and on Ctrl-C; resume from it if it exists")
	set.StringVar(&f.model, "model", "", "do not train, but score -data with the model in this `file`, from -out")
	return set
}

func usage() string {
	var b strings.Builder
	b.WriteString(`Usage: npc [flags]

npc trains a linear classifier that minimises the loss of the first class, in
sorted order, while it keeps the loss of each other class within a bound.

`)
	set := new(flags).define()
	set.SetOutput(&b)
	set.PrintDefaults()
	return b.String()
}

func (f *flags) parse(args []string) error {
	set := f.define()
	if err := set.Parse(args); err != nil {
		return err
	}
	var given []*flag.Flag
	set.Visit(func(one *flag.Flag) { given = append(given, one) })
	for _, one := range given {
		number, isNumber := one.Value.(flag.Getter).Get().(float64)
		switch {
		case isNumber && !(number > 0 && number <= math.MaxFloat64):
			return fmt.Errorf("-%s is %v; it must be positive and finite", one.Name, number)
		case one.Value.String() == "":
			return fmt.Errorf("-%s is empty", one.Name)
		case f.model != "" && !slices.Contains([]string{"model", "data", "labels", "out"}, one.Name):
			return fmt.Errorf("-%s is for training, and -model only scores", one.Name)
		}
	}
	switch {
	case set.NArg() > 0:
		return fmt.Errorf("unexpected argument %q; name a data file with -data", set.Arg(0))
	case f.labels != "" && f.data == "":
		return errors.New("-labels needs -data")
	}
	if f.plot != "" {
		if err := chart.CheckName(f.plot); err != nil {
			return err
		}
	}
	_, err := f.options()
	return err
}

func (f *flags) options() (opts mlalm.Options, err error) {
	if f.preset != "" {
		opts, err = preset.Options(f.preset)
	}
	if f.sampled {
		opts.SampleConstraints, opts.Tolerance = true, sampledTolerance
	}
	return opts, err
}
