package archive

import "slices"

// migrate sorts the fields of format 1, which had no sections, into version 1
// of each section. A schedule keeps its whole state. The automatic mode keeps
// its batch size and its momentum estimate, and measures the rest afresh.
func migrate(old Fields) Fields {
	fields := Fields{}
	move := func(section string, names ...string) {
		fields[section+"/"] = []uint64{1}
		for _, name := range names {
			if words, present := old[name]; present {
				fields[section+"/"+name] = words
			}
		}
	}
	move("core", "identity", "run.iterations", "run.checks", "run.nextCheck", "oracle.counts", "oracle.draws", "oracle.random", "x")
	fields["core/constraintSamples"] = []uint64{0} // they were not counted
	if _, present := old["output.x"]; present {
		move("output", "output.x", "output.multipliers", "output.residual")
	}
	if duals, scheduled := old["dual.multipliers"]; scheduled {
		fields["core/multipliers"] = duals[:len(duals)/2] // those of the present iterate
		move("schedule", "previous", "momentum", "batchSize", "parameters", "estimate", "sampledConstraints", "constraints.values",
			"constraints.hasRows", "constraints.rows", "multipliers", "dual.values", "dual.multipliers", "weights", "pull")
	}
	if weights, automatic := old["plan.weights"]; automatic {
		const batches, fullSum = 0, 2 // values of sampling.source
		fields["core/multipliers"] = weights
		fields["batch/"], fields["batch/size"], fields["batch/state"] = []uint64{1}, old["sampling.size"], []uint64{0, 0, 0}
		fields["batch/whole"] = []uint64{0}
		switch source := old["sampling.source"]; {
		case slices.Equal(source, []uint64{fullSum}):
			fields["batch/whole"] = []uint64{1}
		case slices.Equal(source, []uint64{batches}):
			fields["legacy/"], fields["legacy/gradient"], fields["legacy/filter"] = []uint64{1}, old["momentum"], old["momentum.filter"]
		}
	}
	return fields
}
