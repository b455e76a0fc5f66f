package kernel

import "math"

// Sigmoid returns Σ σ(z_i), where σ(z) = 1/(1+e⁻ᶻ), and sets slopes_i to σ'(z_i).
// slopes may be z.
func Sigmoid(slopes, z []float64) float64 {
	slopes = slopes[:len(z)]
	if useSIMD {
		return sigmoidSIMD(slopes, z)
	}
	var sum float64
	for i, v := range z {
		small, large := sigmoids(v)
		slopes[i] = small * large
		if v < 0 {
			large = small
		}
		sum += large
	}
	return sum
}

// Softplus returns Σ log(1+exp(z_i)), and sets slopes_i to its derivative σ(z_i).
// slopes may be z.
func Softplus(slopes, z []float64) float64 {
	slopes = slopes[:len(z)]
	var sum float64
	for useSIMD && len(z) > 0 {
		n := min(len(z), 1000) // the assembly multiplies n factors of at most 2
		positive, excess := softplusSIMD(slopes, z[:n])
		sum += positive + math.Log1p(excess)
		slopes, z = slopes[n:], z[n:]
	}
	for i, v := range z {
		small, large := sigmoids(v)
		sum += max(v, 0) - math.Log1p(-small)
		if v < 0 {
			large = small
		}
		slopes[i] = large
	}
	return sum
}

// Decay replaces each z by exp(-|z|).
func Decay(z []float64) {
	if useSIMD {
		decaySIMD(z)
		return
	}
	for i, v := range z {
		z[i] = math.Exp(-math.Abs(v))
	}
}

// sigmoids returns σ(-|z|) and σ(|z|), with neither overflow nor cancellation.
func sigmoids(z float64) (small, large float64) {
	e := math.Exp(-math.Abs(z))
	large = 1 / (1 + e)
	return e * large, large
}
