"""Commands that reproduce the figures in docs/accuracy.md and docs/performance.md."""
