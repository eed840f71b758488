"""What a job asks for, defined once for the service and for Python."""
