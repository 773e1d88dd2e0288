"""What users get from a run: its result and history, as objects, tables and CSV."""
