"""The `hierbb` command. Each subcommand is a module with `add_parser` and `run`."""

from hierbb.cli.main import main

__all__ = ["main"]
