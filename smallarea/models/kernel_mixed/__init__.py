"""The default method, whose posterior also gives every other method its errors. Start at `model`."""
