"""Small area estimation: arrays in, arrays out."""
