"""What every other folder speaks of: a study, its family and domains, problems, and a running job's context."""
