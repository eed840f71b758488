"""Error that the posterior of the terms leaves out."""
