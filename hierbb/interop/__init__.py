"""Problems in the formats of other tools: SciPy's arguments and TOML files."""
