"""The journal: one synced line per finished stage. `docs/resuming.md` gives the format."""

from hierbb.journal.file import Unwritable
from hierbb.journal.journal import Journal, read_journal
from hierbb.journal.schema import Entry, Kind

__all__ = ["Entry", "Journal", "Kind", "Unwritable", "read_journal"]
