"""From the posterior to each domain's estimate, and to joint draws of its true value."""
