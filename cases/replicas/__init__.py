"""The experiments of papers, run again. A folder each."""
