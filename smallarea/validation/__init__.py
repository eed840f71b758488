"""The real error of a job's figures: from folds of its own survey, or from samples of a known population."""
