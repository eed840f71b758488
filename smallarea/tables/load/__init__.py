"""Read the bound columns into a study."""
