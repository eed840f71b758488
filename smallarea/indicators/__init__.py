"""From a fit to figures, and from their draws to errors."""
