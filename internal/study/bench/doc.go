// Package bench times the library beside its peers. It holds only benchmarks:
//
//	go test -tags peers -run '^$' -bench . ./internal/study/bench -data DIR
//
// Each runs its contenders in turn, checks their answers, and reports ratios of
// their least times. Without the tag peers, which needs cgo, OpenBLAS, NLopt and Ipopt,
// the only peer is gonum. DIR holds the public data sets as
//
//	mnist/train-images-idx3-ubyte.gz  mnist/train-labels-idx1-ubyte.gz
//	covtype/covtype-100k.csv.gz       libsvm/a9a.gz
//	large-sparse.json.gz
//
// and without it the benchmarks on real data are skipped.
//
// A "gonum product" is the time that gonum takes, on one core, to multiply the
// data as a dense matrix by one weight vector for each class.
package bench
