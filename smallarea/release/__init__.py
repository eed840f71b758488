"""From figures to what is published: levels, benchmarking, checks, quality, files and the report."""
