"""Worked examples, benchmarks and replicas of papers. `python -m cases` lists the studies."""
