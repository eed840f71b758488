"""A file or folder for each method. `registry` lists them."""
