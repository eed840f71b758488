"""The page. It is static files that call the public API."""
