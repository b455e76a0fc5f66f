package units

import (
	"math"
	"slices"
	"testing"

	"github.com/mlalm-go/mlalm/internal/solver/archive"
)

func TestLengthsDivideAndStrengthsMultiply(t *testing.T) {
	u, restored, x := New(2), New(2), []float64{12, 1}
	u.Set([]float64{4, 0.25}, x)
	if err := archive.Restore(archive.Save(func(a *archive.Archive) { u.Archive(a, x) }), func(a *archive.Archive) { restored.Archive(a, x) }); err != nil {
		t.Fatal(err)
	}
	for _, u := range []*Units{u, restored} {
		got := []float64{u.Extent, u.Size, u.SquaredLength([]float64{4, 1}), u.Strength([]float64{0.75, 16}), u.Of(1), u.MeanSquare()}
		if want := []float64{5, 5, 17, 5, 0.25, (16 + 0.0625) / 2}; !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
	if u.Copy()[0] = 1; u.Of(0) != 4 {
		t.Error("Copy shares its slice")
	}
}

func TestNoScaleIsAllOnes(t *testing.T) {
	u, v := New(2), []float64{3, 4}
	u.Set([]float64{4, 0.25}, v)
	if u.Set(nil, v); u.Extent != 5 || u.Strength(v) != 5 || u.Of(1) != 1 || u.MeanSquare() != 1 || !slices.Equal(u.Copy(), []float64{1, 1}) {
		t.Errorf("%+v", u)
	}
	if u.Locate([]float64{0, 0}); u.Extent != 0 || u.Size != math.Sqrt2 {
		t.Errorf("the origin has the extent %v and the size %v", u.Extent, u.Size)
	}
}
