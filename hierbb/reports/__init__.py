"""A run as text, as JSON and as a web page, also while it goes on."""
