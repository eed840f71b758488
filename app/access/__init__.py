"""Who may call the service, how much, and what they did."""
