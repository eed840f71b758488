"""What was seen of η, and how precisely: a survey's rows, or direct estimates."""
