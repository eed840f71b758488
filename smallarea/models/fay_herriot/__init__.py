"""`fay_herriot`: the linear model of areas' direct estimates. `model` says how its modules fit together."""
