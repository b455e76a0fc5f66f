package oracle

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// shards are three ranks whose weighted means are the toy's: one has no rows,
// and the others have different shares of the objective and of each constraint.
func shards(forms string) []Callbacks {
	calls := []Callbacks{toy(math.NaN(), false, forms), toy(1, false, forms), toy(5, false, forms)}
	calls[0].ShardSizes, calls[1].ShardSizes, calls[2].ShardSizes = []float64{0, 0, 0}, []float64{3, 1, 1}, []float64{1, 1, 3}
	return calls
}

func TestRanksWeighEachPartByItsRows(t *testing.T) {
	// The shards' scales average to 2 for the objective, and to 3 and 4 for the constraints.
	for _, forms := range []string{"fused no-data", "fused no-data workers", "unfused dense", "sparse"} {
		onRanks(func(_ int, o *Oracle) {
			got := stale(4)
			err := errors.Join(o.Join(0), o.Lagrangian(got[:2], got[2:], toyX, 0.5, toyW, Draw{1, 16}))
			expect(t, forms, err, got, 2*2+3*30, 2*0.5+3*20+4*600, 3*6, 4*9)
		}, shards(forms)...)
	}
	onRanks(func(_ int, o *Oracle) {
		hessian := stale(3)
		err := errors.Join(o.Join(0), o.HessianValues(hessian, toyX, 0.5, toyW))
		expect(t, "the Hessian", err, hessian, 2*1, 3*10, 4*200)
	}, shards("sparse")...)
}

func TestRanksThatDifferAreRefused(t *testing.T) {
	same, other := toy(1, false, "sparse"), toy(1, false, "sparse")
	slices.Reverse(other.JacobianPattern.Rows)
	onRanks(func(_ int, o *Oracle) { expectError(t, o.Join(0), "patterns") }, same, other)
	onRanks(func(rank int, o *Oracle) { expectError(t, o.Join(uint64(rank)), "out of step") }, same, same)
	onRanks(func(rank int, o *Oracle) {
		if !strings.HasSuffix(o.ranks.kernels, kernel.InstructionSet()) {
			t.Errorf("the rank says that it uses %q", o.ranks.kernels)
		}
		if rank == 1 {
			o.ranks.kernels = "an abacus"
		}
		expectError(t, o.Join(0), "different kernels, which round differently: this one uses "+o.ranks.kernels)
	}, same, same)
}

func TestOneRanksFailureIsEveryRanks(t *testing.T) {
	sound, broken := toy(1, false, "fused"), toy(1, false, "")
	broken.SampleLagrangian = func(_, _, _ *mat.VecDense, _ float64, _ *mat.VecDense, _ Batch) error { return errors.New("disk full") }
	onRanks(func(_ int, o *Oracle) {
		err := errors.Join(o.Join(0), o.Lagrangian(stale(2), nil, toyX, 1, toyW, Draw{1, 1}))
		o.Announce(err)
		expectError(t, err, "callback SampleLagrangian: disk full")
	}, sound, broken)
}

func TestRanksDrawApartAndAgree(t *testing.T) {
	var own, results [2]float64
	calls := []Callbacks{toy(1, false, ""), toy(1, false, "")}
	for rank := range calls {
		calls[rank].Gradient = func(dst, _ *mat.VecDense, batch Batch) error {
			own[rank] = batch.Rand.Float64()
			dst.SetVec(0, own[rank])
			return nil
		}
	}
	onRanks(func(rank int, o *Oracle) {
		grad := stale(2)
		if err := errors.Join(o.Join(0), o.Gradient(grad, toyX, Draw{1, 1})); err != nil {
			t.Error(err)
		}
		results[rank] = grad[0]
	}, calls...)
	if mean := (own[0] + own[1]) / 2; own[0] == own[1] || results != [2]float64{mean, mean} {
		t.Errorf("the ranks drew %v, and got %v", own, results)
	}
}
