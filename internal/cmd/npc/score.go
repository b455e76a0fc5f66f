package main

import (
	"fmt"
	"math"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/models/dataset"
	"github.com/mlalm-go/mlalm/internal/models/modelfile"
)

// score measures a saved model on the table.
func (c *command) score(table *dataset.Table) error {
	model, reports, err := c.reportShard(table)
	if err = c.team.agree(err); err != nil {
		return err
	}
	c.noteAll(table)
	scores, err := c.combine(reports, model.Classes, model.Bound)
	if err != nil {
		return err
	}
	scores.SolveSeconds = time.Since(c.began).Seconds()
	err = c.write(c.out, func() ([]byte, error) { return modelfile.Encode(&scores) })
	c.print(fmt.Sprintf("Scoring %d rows (%s) with a model whose training ended %s.\n\n%s",
		table.Rows(), c.source(table), model.Status, formatScores(&scores, nil)))
	return c.team.agree(err)
}

func (c *command) reportShard(table *dataset.Table) (*modelfile.Model, []mlalm.ClassReport, error) {
	model, err := modelfile.Read(c.model)
	if err != nil {
		return nil, nil, err
	}
	set, err := model.Apply(table, c.team.rank(), c.team.size())
	if err != nil {
		return nil, nil, err
	}
	reports, err := model.Classifier().Report(set.X, set.Labels)
	return model, reports, err
}

// combine turns each rank's reports on its shard into scores on all the rows.
func (c *command) combine(reports []mlalm.ClassReport, classes []string, bound float64) (modelfile.Scores, error) {
	count := len(reports)
	sums := make([]float64, 3*count)
	rows, loss, wrong := sums[:count], sums[count:2*count], sums[2*count:]
	for k, r := range reports {
		if rows[k] = float64(r.Rows); r.Rows > 0 {
			loss[k], wrong[k] = r.Loss*rows[k], math.Round(r.ErrorRate*rows[k])
		}
	}
	if err := c.team.sum(sums); err != nil {
		return modelfile.Scores{}, err
	}
	scores := modelfile.Scores{
		Version:   modelfile.Version,
		Objective: modelfile.Number(loss[0] / rows[0]),
		ErrorRate: modelfile.Number(floats.Sum(wrong) / floats.Sum(rows)),
	}
	for k, class := range classes {
		scores.PerClass = append(scores.PerClass, modelfile.ClassScore{
			Class: class, Rows: int(rows[k]), Loss: modelfile.Number(loss[k] / rows[k]), ErrorRate: modelfile.Number(wrong[k] / rows[k]),
		})
		if k > 0 && rows[k] > 0 {
			scores.Violation = max(scores.Violation, modelfile.Number(loss[k]/rows[k]-bound))
		}
	}
	return scores, nil
}
