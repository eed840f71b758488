"""Files into stored tables, and those into a study, refusing or reporting whatever would be misread."""
