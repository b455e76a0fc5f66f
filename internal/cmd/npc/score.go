package main

import (
	"fmt"
	"time"

	"github.com/mlalm-go/mlalm/classify"
	"github.com/mlalm-go/mlalm/internal/models/dataset"
	"github.com/mlalm-go/mlalm/internal/models/modelfile"
	"github.com/mlalm-go/mlalm/internal/support/visible"
)

// score measures a saved model on the data, and predicts its labels if asked to.
func (c *command) score() error {
	model, err := modelfile.Read(c.model)
	if err = c.team.Agree(err); err != nil {
		return err
	}
	request := c.request()
	request.Model, request.LabelsOptional = &model.Schema, c.predict != "" && c.out == ""
	table, set, err := c.read(request)
	if err != nil {
		return err
	}
	if err := c.writePredictions(model, set, table.Rows()); err != nil {
		return err
	}
	about := fmt.Sprintf("%d rows (%s) with a model whose training ended %s.\n", table.Rows(), table.Kind, visible.Line(model.Status))
	if set.Labels == nil {
		c.print("Predicting " + about)
		return nil
	}
	measure := c.scorePaper
	if model.Network != nil {
		measure = c.scoreLimits
	}
	scores, err := measure(model, set)
	if err != nil {
		return err
	}
	scores.SolveSeconds = time.Since(c.began).Seconds()
	err = c.write(c.out, func() ([]byte, error) { return modelfile.Encode(&scores) })
	c.print("Scoring " + about + formatLabel(table) + "\n" + formatScores(&scores, nil))
	return c.team.Agree(err)
}

// writePredictions gathers each rank's, in the order of the file.
func (c *command) writePredictions(model *modelfile.Model, set *dataset.Set, rows int) error {
	if c.predict == "" {
		return nil
	}
	predict := (*classify.Model)(model.Network).Predict
	if model.Network == nil {
		predict = model.Classifier().Predict
	}
	mine, err := predict(set.X)
	if err = c.team.Agree(err); err != nil {
		return err
	}
	classes := make([]float64, rows)
	for i, class := range mine {
		classes[c.team.Rank()+i*c.team.Size()] = float64(class)
	}
	if err := c.team.Sum(classes); err != nil {
		return err
	}
	return c.team.Agree(c.write(c.predict, func() (lines []byte, _ error) {
		for _, class := range classes {
			lines = append(append(lines, model.Spelling(int(class))...), '\n')
		}
		return lines, nil
	}))
}
