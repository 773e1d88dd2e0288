"""The time and memory of hierbb itself."""
