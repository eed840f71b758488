"""From terms and observations to the posterior."""
