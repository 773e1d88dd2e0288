"""Running one stage at one point, in this process or another, and reading what it gives."""
