// Package mlalm solves nonconvex constrained stochastic optimization problems:
//
//	minimise E[F(x;ξ)] + h(x) over x in X,
//	subject to c_i(x) = 0 and c_i(x) <= 0,
//
// where h is convex and X is a convex set. The constraints may be expectations
// too, and samples may have kinks or jumps. It finds a local solution from
// gradients, which may be noisy, or from values alone.
//
// The method is MLALM (Shi, Wang and Wang, "A momentum-based linearized
// augmented Lagrangian method for nonconvex constrained stochastic
// optimization", 2024): one loop of a recursive-momentum gradient estimate, a
// proximal step on the augmented Lagrangian, and a multiplier update. Numbers of
// equations and theorems in this documentation are the paper's.
//
// # Solving
//
// State the problem with [NewProblem], or implement [Problem]. Pass it to
// [NewSolver] with the zero [Options], and call [Solver.Solve]. The solver
// chooses its own parameters, and adds a metric, a line search and its own rule
// for the multipliers. With Options.Schedule it is instead the paper's
// Algorithm 1, to rounding; [Theory] gives the schedules of the theorems.
//
// A [Result] is Converged only if fresh evaluations at the returned point show
// that the constraints hold and that little is left to gain nearby: see
// Options.Tolerance. Any other [Status] comes with a message that says what to
// try next.
//
// Package ad builds a problem from formulas, with no derivatives in them.
//
// # Long runs
//
// [Solver.Start] returns a [Run] that the caller steps. An [Observer] sees each
// iteration, a [Checkpoint] saves a run to resume bit for bit, and a [Communicator]
// spreads one over several processes.
//
// # Ready-made models
//
// [NeymanPearson] is a classifier that limits each class's loss, and
// [FairLogistic] is logistic regression that limits the rates of groups. Both
// limit smooth stand-ins; package classify limits true rates, for networks too.
package mlalm
