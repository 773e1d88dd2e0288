"""What `uses` saves."""
