package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/mlalm-go/mlalm/internal/support/chart"
)

type flags struct {
	data, labels string
	label, group string
	ignore       []string

	// Those of training under limits on true rates, and the ones among them that were given.
	maxErrors           []maxError
	parity, opportunity *float64
	confidence          float64
	hidden              []int
	limitFlags          []string

	// Those of the paper's problem.
	radius, bound float64 // bound is 0 until the number of classes is known
	preset        string
	sampled       bool

	model, predict        string
	out, plot, checkpoint string

	stated []string // the choices of columns and limits, as they were written
}

// maxError limits one class, or with no name each that no other names.
type maxError struct {
	class string
	rate  float64
}

var (
	limitFlags   = []string{"max-error", "group", "parity", "opportunity", "confidence", "hidden"}
	paperFlags   = []string{"radius", "bound", "preset", "sampled"}
	scoringFlags = []string{"model", "data", "labels", "label", "ignore", "out", "predict"}
)

func (f *flags) define() *flag.FlagSet {
	set := flag.NewFlagSet("npc", flag.ContinueOnError)
	set.SetOutput(io.Discard)
	// A choice is a flag that a checkpoint must share, beside the paper's.
	choice := func(name, usage string, parse func(string) error) {
		set.Func(name, usage, func(value string) error {
			if value == "" {
				return errors.New("it is empty")
			}
			f.stated = append(f.stated, "-"+name+" "+value)
			return parse(value)
		})
	}
	set.StringVar(&f.data, "data", "", "read this CSV, ARFF, LIBSVM or IDX `file`, gzipped or not (default: the embedded digits)")
	set.StringVar(&f.labels, "labels", "", "the labels `file` of IDX images")
	choice("label", "the `column` of the labels, by name or by number from 1 (default: the last)", func(v string) error { f.label = v; return nil })
	choice("ignore", "the `columns` to leave out, separated by commas", func(v string) error { f.ignore = append(f.ignore, splitList(v)...); return nil })

	choice("max-error", "the greatest error `rate` of each class, or CLASS=RATE,... for some", f.parseMaxErrors)
	choice("group", "the protected `column`; in a LIBSVM file, a feature's index", func(v string) error { f.group = v; return nil })
	choice("parity", "the greatest `gap` between the groups' rates of positive predictions", shareInto(&f.parity))
	choice("opportunity", "the greatest `gap` between the groups' true positive rates", shareInto(&f.opportunity))
	choice("confidence", "the least `probability` that the limits hold on unseen rows", f.parseConfidence)
	choice("hidden", "the `widths` of hidden layers, separated by commas (default: a linear model)", f.parseHidden)

	set.Float64Var(&f.radius, "radius", 0.3, "in the paper's problem, the greatest `norm` of each class's weights")
	set.Float64Var(&f.bound, "bound", 0, "in the paper's problem, the greatest `loss` of each class but the first (default 0.5(K-1), for K classes)")
	set.StringVar(&f.preset, "preset", "", "use the paper's settings for the data set `name`, mnist or covtype (default: automatic)")
	set.BoolVar(&f.sampled, "sampled", false, "in the paper's problem, sample the constraints too, and stop at about 1% accuracy")

	set.StringVar(&f.out, "out", "", "write the model, or with -model the scores, to this JSON `file`")
	set.StringVar(&f.plot, "plot", "", "draw the objective and the violation to this PNG or SVG `file`")
	set.StringVar(&f.checkpoint, "checkpoint", "", "save the run to this `file` now and then and on Ctrl-C; resume from it if it exists")
	set.StringVar(&f.model, "model", "", "do not train, but score -data with the model in this `file`, from -out")
	set.StringVar(&f.predict, "predict", "", "with -model, write each row's predicted label to this `file`")
	return set
}

func usage() string {
	var b strings.Builder
	b.WriteString(`Usage: npc [flags]

npc trains the classifier of least loss whose predictions keep your limits:

  npc -data loans.csv -label default -max-error yes=0.1 -out model.json
  npc -data people.csv -group sex -parity 0.02 -out model.json
  npc -data new.csv -model model.json -predict labels.txt

With no limit and no -hidden, it solves the MLALM paper's problem: least loss on
the first class, in sorted order, with a bound on the loss of each other.

`)
	set := new(flags).define()
	set.SetOutput(&b)
	set.PrintDefaults()
	return b.String()
}

func splitList(list string) (items []string) {
	for item := range strings.SplitSeq(list, ",") {
		items = append(items, strings.TrimSpace(item))
	}
	return items
}

func parseShare(text string) (float64, error) {
	share, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil || !(share >= 0 && share <= 1) {
		return 0, fmt.Errorf("%q is not a share from 0 to 1, such as 0.05", text)
	}
	return share, nil
}

func shareInto(dst **float64) func(string) error {
	return func(text string) error {
		share, err := parseShare(text)
		*dst = &share
		return err
	}
}

func (f *flags) parseConfidence(text string) (err error) {
	if f.confidence, err = parseShare(text); err != nil || f.confidence == 0 || f.confidence == 1 {
		return errors.New("it must be above 0 and below 1, such as 0.9")
	}
	return nil
}

// parseMaxErrors splits at the last "=", as a class such as <=50K has one of its own.
func (f *flags) parseMaxErrors(list string) error {
	for _, item := range splitList(list) {
		at := strings.LastIndex(item, "=")
		rate, err := parseShare(item[at+1:])
		if err != nil {
			return err
		} else if at == 0 {
			return fmt.Errorf("%q names no class", item)
		}
		f.maxErrors = append(f.maxErrors, maxError{strings.TrimSpace(item[:max(at, 0)]), rate})
	}
	return nil
}

func (f *flags) parseHidden(list string) error {
	f.hidden = nil
	for _, item := range splitList(list) {
		width, err := strconv.Atoi(item)
		if err != nil || width < 1 {
			return fmt.Errorf("%q is not a whole number from 1 up", item)
		}
		f.hidden = append(f.hidden, width)
	}
	return nil
}

func (f *flags) parse(args []string) error {
	set := f.define()
	if err := set.Parse(args); err != nil {
		return err
	}
	if set.NArg() > 0 {
		return fmt.Errorf("unexpected argument %q; name a data file with -data", set.Arg(0))
	}
	slices.Sort(f.stated)
	var given []*flag.Flag
	set.Visit(func(one *flag.Flag) {
		if given = append(given, one); slices.Contains(limitFlags, one.Name) {
			f.limitFlags = append(f.limitFlags, one.Name)
		}
	})
	for _, one := range given {
		if err := f.checkOne(one); err != nil {
			return err
		}
	}
	return f.checkTogether()
}

func (f *flags) checkOne(one *flag.Flag) error {
	if getter, isPlain := one.Value.(flag.Getter); isPlain {
		if number, isNumber := getter.Get().(float64); isNumber && !(number > 0 && number <= math.MaxFloat64) {
			return fmt.Errorf("-%s is %v; it must be positive and finite", one.Name, number)
		} else if getter.String() == "" {
			return fmt.Errorf("-%s is empty", one.Name)
		}
	}
	switch {
	case f.model != "" && !slices.Contains(scoringFlags, one.Name):
		return fmt.Errorf("-%s is for training, and -model only scores", one.Name)
	case f.hasLimits() && slices.Contains(paperFlags, one.Name):
		return fmt.Errorf("-%s is for the paper's problem, and does not go with -%s", one.Name, f.limitFlags[0])
	}
	return nil
}

func (f *flags) checkTogether() error {
	hasGap := f.parity != nil || f.opportunity != nil
	switch {
	case f.labels != "" && f.data == "":
		return errors.New("-labels needs -data")
	case f.predict != "" && f.model == "":
		return errors.New("-predict needs -model; train first, with -out")
	case hasGap && f.group == "":
		return errors.New("-parity and -opportunity need -group, the protected column")
	case !hasGap && f.group != "":
		return errors.New("-group needs -parity or -opportunity")
	case f.confidence > 0 && !hasGap && f.maxErrors == nil:
		return errors.New("-confidence needs a limit: -max-error, -parity or -opportunity")
	}
	if f.plot != "" {
		if err := chart.CheckName(f.plot); err != nil {
			return err
		}
	}
	_, err := f.paperOptions()
	return err
}

// hasLimits reports whether the flags ask for package classify, and not for the paper's problem.
func (f *flags) hasLimits() bool { return len(f.limitFlags) > 0 }
