// Command gen writes the assembly of package kernel. It is a module of its own,
// so that the library does not depend on avo. Run it by go generate in the
// folder above.
package main

import . "github.com/mmcloughlin/avo/build"

func main() {
	ConstraintExpr("!purego")
	vectorKernels()
	reachKernel()
	linkKernels()
	rowKernels()
	layerKernels()
	Generate()
}
