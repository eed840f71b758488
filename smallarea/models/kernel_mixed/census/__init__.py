"""A population table that has aged, or that is itself a sample (docs/methods.md, 21)."""
