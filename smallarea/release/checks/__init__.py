"""Checks of the estimates against the survey, each with a verdict and a sentence (docs/release.md)."""
