"""Stored tables into the arrays of a study, refusing or reporting whatever would be misread."""
