"""Find each column that a request names, from the tables' descriptions alone."""
