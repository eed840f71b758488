"""The parts of η in (1). Each owns its columns or its grouping, and its prior."""
