"""The same model on normal scores, for a whole distribution."""
