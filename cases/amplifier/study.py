"""What `auto` and `eb` pay to size the amplifier, through the `hierbb run` command."""

import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import hierbb as hb
from cases.race import race

FILE = Path(__file__).with_name("amplifier.toml")
#: mW, found by SciPy's SLSQP on the whole chain.
BEST = 10.928
#: The same circuit in 27 corners. SLSQP found this on the corners that bind, and all were checked.
CORNERS, BEST_IN_CORNERS = FILE.with_name("corners.toml"), 15.127


def solve(start: Mapping[str, float], file: Path = FILE, **settings: object) -> hb.Result:
    flags = [f"--at={name}={value!r}" for name, value in start.items()]
    flags += [f"--{name}={value}" for name, value in settings.items()]
    with tempfile.TemporaryDirectory() as folder:
        journal = Path(folder, "run.jsonl")
        command = [sys.executable, "-m", "hierbb", "run", str(file), f"--journal={journal}", *flags]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode not in (0, 1):  # 1 only says that no point was feasible
            raise SystemExit(done.stderr)
        return hb.load(journal)


def main(
    starts: int = 5, budget: float = 20_000.0, gap: float = 1.0, corners: bool = False
) -> None:
    file, best = (CORNERS, BEST_IN_CORNERS) if corners else (FILE, BEST)
    variables = tomllib.loads(file.read_text(encoding="utf-8"))["variables"]
    box = {name: (own["low"], own["high"]) for name, own in variables.items()}
    race(partial(solve, file=file), box, best, starts, budget, gap)
