"""The files that stages left, kept for other points that share their inputs."""

import os
import shutil
from collections import OrderedDict
from collections.abc import Iterable
from pathlib import Path

#: The least recently used results are dropped past either of these.
MOST_BYTES, MOST_RESULTS = 4 * 2**30, 2_000


def _size(folder: Path) -> int:
    files = (Path(parent, name) for parent, _, names in os.walk(folder) for name in names)
    return sum(file.lstat().st_size for file in files)


def _copy(source: Path, target: Path) -> None:
    """Never a hard link, nor through a symbolic one: a later stage may write to the file."""
    if source.is_dir() and not source.is_symlink():
        target.mkdir(parents=True, exist_ok=True)
    else:
        target.parent.mkdir(parents=True, exist_ok=True)
        target.unlink(missing_ok=True)
        shutil.copy2(source, target, follow_symlinks=False)


class KeptFiles:
    """A folder per result, named by its key, under `root`."""

    def __init__(self, root: Path, least: int) -> None:
        """The last `least` results stay however large they are: one chain may need all."""
        self.root, self._least = root, least
        stored = sorted(root.glob("*"), key=lambda folder: folder.stat().st_mtime_ns)
        self._sizes = OrderedDict((folder.name, _size(folder)) for folder in stored)

    def holds(self, key: str | None) -> bool:
        return key is not None and (self.root / key).is_dir()

    def store(self, key: str, folder: Path, names: Iterable[str]) -> None:
        """It gets its name last, so that a kill leaves no part of a result."""
        draft = self.root / "draft"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        for name in names:
            _copy(folder / name, draft / name)
        self._drop(key)
        self._sizes[key] = _size(draft.rename(self.root / key))
        while len(self._sizes) > self._least and (
            len(self._sizes) > MOST_RESULTS or sum(self._sizes.values()) > MOST_BYTES
        ):
            self._drop(next(iter(self._sizes)))

    def deliver(self, key: str, folder: Path) -> None:
        source = self.root / key
        for path in sorted(source.rglob("*")):
            _copy(path, folder / path.relative_to(source))
        self._sizes[key] = self._sizes.pop(key, 0)

    def clear(self) -> None:
        shutil.rmtree(self.root, ignore_errors=True)
        self._sizes.clear()

    def _drop(self, key: str) -> None:
        self._sizes.pop(key, None)
        if (folder := self.root / key).exists():
            shutil.rmtree(dropped := self.root / "dropped", ignore_errors=True)
            shutil.rmtree(folder.rename(dropped), ignore_errors=True)
