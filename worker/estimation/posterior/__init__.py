"""The Bayesian model behind `kernel_mixed`, which also gives every other method its errors."""
