package auto

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/monitor"
	"github.com/mlalm-go/mlalm/internal/auto/stage"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/domain"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// staged is the loop for rough problems: its metric is learnt from distances moved.
type staged struct {
	oracle  *oracle.Oracle
	domain  *domain.Domain
	config  *Config
	source  *stage.Source
	plan    stage.Plan
	reach   *stage.Reach
	gains   *stage.Gains
	mean    *stage.Mean // of this stage's iterates
	answer  *stage.Mean // of the last stage's
	judge   *stage.Judge
	inquiry monitor.Inquiries

	values    []float64 // of the last batch
	sound     []float64 // a recent point at which everything was finite
	failures  int       // batches in a row that were not
	residual  float64
	saturated bool // the last inquiry would have passed, but could not see every variable
}

func newStaged(o *oracle.Oracle, d *domain.Domain, config *Config, x, multipliers []float64) *staged {
	s := &staged{
		oracle: o, domain: d, config: config, source: stage.NewSource(o, d), plan: stage.Plan{PlanParams: stage.DefaultPlan},
		reach: stage.NewReach(d, x, stage.DefaultReach), gains: stage.NewGains(o.Equalities, multipliers, stage.DefaultGains),
		mean: stage.NewMean(x, multipliers), answer: stage.NewMean(x, multipliers), judge: stage.NewJudge(o, stage.DefaultJudge),
		values: make([]float64, o.M), sound: slices.Clone(x),
	}
	s.reach.Workers = config.Workers
	return s
}

// Iterate performs iteration t.
func (s *staged) Iterate(t int) error {
	draw, err := s.draw(t)
	if err != nil {
		return err
	}
	// (4): one batch gives c and the gradient of f + w·c, for plain momentum.
	if err := s.source.Evaluate(s.reach.Gradient, s.values, s.reach.X, s.gains.Weights, draw); err != nil {
		return err
	}
	if err := s.observe(t, draw); err != nil {
		return s.retreat(err)
	}
	// (5): the proximal step.
	if s.residual = math.Sqrt(s.reach.Step(&s.plan)); !(s.residual < math.Inf(1)) {
		return s.retreat(cmp.Or(estimate.InDomain("the gradient", s.reach.Gradient), oracle.CheckFinite("the result of Prox and Project", s.reach.X), estimate.ErrOutside))
	}
	// (6): the multipliers.
	s.gains.Update(&s.plan)
	s.failures, s.plan.Done = 0, s.plan.Done+1
	if weight := s.plan.Weight(); weight > 0 {
		s.mean.Add(s.reach.X, s.gains.Weights, s.values, weight)
	}
	if s.plan.Done < s.plan.Total {
		return nil
	}
	return s.endStage(t)
}

// Begin plans the first stage, after iteration t. haven is a feasible point, or nil.
func (s *staged) Begin(t int, haven []float64, untrained bool) error {
	size, err := s.fixedSize(t + 1)
	if err == nil {
		err = s.source.Start(s.reach.Gradient, s.values, s.reach.X, cmp.Or(size, s.plan.Batch), s.config.Sampled)
	}
	if err != nil {
		return err
	}
	var opening int
	if untrained && s.source.Noisy && s.reach.Random(s.reach.X) {
		opening = s.oracle.N
	} else if !s.source.Noisy {
		size = cmp.Or(size, 1)
	}
	if s.plan.First(size, opening, s.left(t)); opening > 0 {
		s.reach.Open(s.plan.Total)
	} else if err := s.reach.Explore(s.source, s.plan.Size); err != nil {
		return err
	}
	s.residual = math.Sqrt(kernel.Dot(s.reach.Gradient, s.reach.Gradient))
	s.gains.Observe(s.values, s.source.NoisyRow)
	return s.judge.Start(s.source, s.reach.X, s.gains.Weights, haven)
}

// fixedSize returns the batch size that the user has set for iteration t, or 0.
func (s *staged) fixedSize(t int) (int, error) {
	if s.config.BatchSize == nil {
		return 0, nil
	}
	return s.config.BatchSize(t)
}

func (s *staged) draw(t int) (oracle.Draw, error) {
	size, err := s.fixedSize(t)
	s.plan.Size, s.judge.Fresh = cmp.Or(size, s.plan.Size), false
	return oracle.Draw{ID: uint64(t), Size: s.plan.Size}, err
}

// left returns the budget after iteration t.
func (s *staged) left(t int) stage.Budget {
	left := stage.Budget{Iterations: s.config.MaxIterations - t, Pass: s.oracle.Terms}
	if s.config.MaxSamples > 0 {
		if left.Samples = s.config.MaxSamples - s.oracle.Samples; s.ample() {
			left.Samples -= int64(s.oracle.Terms)
		}
		left.Samples = max(1, left.Samples)
	}
	return left
}

// ample reports whether the budget can spare a pass over a finite sum, for measuring the answer.
func (s *staged) ample() bool {
	const passes = 8
	return s.config.MaxSamples == 0 || s.config.MaxSamples >= passes*int64(s.oracle.Terms)
}

// affords reports whether the budget has room for so many samples, and for a few batches.
func (s *staged) affords(samples float64) bool {
	return s.config.MaxSamples == 0 || float64(s.left(0).Samples) > max(samples, float64(s.plan.Batch*s.plan.Size))
}

// observe takes in the batch's constraint values, and now and then their scales.
func (s *staged) observe(t int, draw oracle.Draw) error {
	const soundEntries = 2048 // a long x is copied only now and then
	if err := estimate.InDomain("c(x)", s.values); err != nil {
		return err
	}
	if done := s.plan.Done; done%(1+s.oracle.N/soundEntries) == 0 && estimate.InDomain("", s.reach.Gradient) == nil {
		copy(s.sound, s.reach.X)
	}
	if s.oracle.M == 0 {
		return nil
	}
	s.gains.Observe(s.values, s.source.NoisyRow)
	const powersOfFour = 0x5555_5555
	if count := s.plan.Done + 1; count&(count-1) == 0 && (count&powersOfFour != 0 || !s.plan.Opening) {
		objective, rows, err := s.source.Changes(s.reach.X, s.reach.Reach, draw.Size)
		if err != nil {
			return err
		}
		s.gains.Calibrate(objective, rows, s.plan.Opening)
		s.plan.Shorten(s.left(t))
		s.tighten()
	}
	return nil
}

// retreat returns to a sound point with a shorter reach, if cause is that something was not finite.
func (s *staged) retreat(cause error) error {
	const patience, cut = 3, 0.7
	if !errors.Is(cause, estimate.ErrOutside) {
		copy(s.reach.X, s.sound)
		return cause
	}
	factor := cut
	if s.reach.Bounds.Shun(s.sound, s.reach.X, s.reach.Gradient) {
		factor = 1
	}
	s.reach.Return(s.sound, factor)
	if s.failures++; s.failures >= patience {
		return fmt.Errorf("however short, %w (if the domain ends here, give it as the set)", cause)
	}
	return nil
}

// endStage moves to the stage's mean, judges it, and plans the next stage.
func (s *staged) endStage(t int) error {
	length := s.plan.Pace()
	if s.plan.Opening { // its last iterates rest on all that came before
		s.mean.Samples = s.plan.Samples()
	}
	if s.reach.Travelling() { // a mean would lag behind the iterate
		copy(s.mean.X, s.reach.X)
	}
	if err := s.domain.Project(s.mean.X); err != nil {
		return err
	}
	s.answer.Set(s.mean)
	s.mean.Samples = 0
	growth := s.reach.Renew(s.answer.X, length)
	s.gains.Adopt(s.answer.Weights)
	s.oracle.SetUnits(s.reach.Reach)
	back, err := s.judge.Review(&stage.Account{
		Source: s.source, Plan: &s.plan, Reach: s.reach, Gains: s.gains, Answer: s.answer, Length: length, Growth: growth,
		Spare: s.affords(float64(s.oracle.Terms)), Correct: s.corrected,
	})
	if back != nil {
		s.reach.Return(back, stage.DefaultJudge.Cut)
		copy(s.reach.Origin, back)
		copy(s.answer.X, back)
	}
	largest := 0
	if s.config.BatchSize == nil && s.source.Noisy {
		largest = s.plan.Largest
	}
	s.plan.Next(s.judge.Grow, largest, s.left(t))
	return err
}

// Archive lists the state to store, but for x.
func (s *staged) Archive(a *archive.Archive) {
	a.Section("staged", 1, func() {
		a.Floats("sound", s.sound)
		a.Counts("failures", &s.failures)
		a.Bool("saturated", &s.saturated)
		a.Float("residual", &s.residual)
	})
	s.mean.Archive(a, "mean")
	s.answer.Archive(a, "answer")
	for _, part := range []interface{ Archive(*archive.Archive) }{s.source, &s.plan, s.reach, s.gains, s.judge, &s.inquiry} {
		part.Archive(a)
	}
	if a.Restoring() && s.plan.Number > 0 {
		s.oracle.SetUnits(s.reach.Reach)
	}
}
