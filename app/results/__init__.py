"""What a finished job gives, in each download format."""
