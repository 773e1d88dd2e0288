"""The manual's examples run, and its links lead somewhere.

The examples of one page share their names and a folder. A block marked `file` is saved there under
the name in its first line, and then that page's shell commands are run too.
"""

import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest

import hierbb as hb
from hierbb.cli import main

ROOT = Path(__file__).parent.parent
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [*MANUAL, *sorted(ROOT.glob("cases/**/README.md"))]
BLOCK = re.compile(r"^```(.*)\n((?s:.*?))^```", re.MULTILINE)
LINK = re.compile(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)")


def text_of(page):
    return page.read_text(encoding="utf-8")


def name_of(page):
    return str(page.relative_to(ROOT))


def links_of(page):
    for path, anchor in LINK.findall(re.sub(r"(?s)```.*?```|`[^`]*`", "", text_of(page))):
        yield (page.parent / path).resolve() if path else page, anchor


def run_examples(page):
    text, names, has_files = text_of(page), {"__name__": "__main__"}, False
    for block in BLOCK.finditer(text):
        kind, code = block.groups()
        if kind == "python":
            padding = "\n" * text.count("\n", 0, block.start(2))  # for true line numbers
            exec(compile(padding + code, str(page), "exec"), names)
        elif kind == "toml":
            tomllib.loads(code)
        elif kind.endswith(" file"):
            Path(code.split()[1]).write_text(code, encoding="utf-8")
            has_files = True
        elif kind == "sh" and has_files:
            for line in code.splitlines():
                assert main(shlex.split(line, comments=True)[1:]) == 0, line
    return names


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.mark.parametrize(
    "page", [p for p in PAGES[1:] if re.search("```(python|toml)", text_of(p))], ids=name_of
)
def test_the_examples_run(page, empty_folder):
    run_examples(page)


def test_the_readme_finds_the_best_filter(empty_folder):
    """Against a grid around the answer, with every corner computed outside hierbb."""
    own = run_examples(ROOT / "README.md")

    def worst(x):
        curves = [own["gain"](x, corner) for corner in own["CORNERS"].values()]
        return [max(np.max(own[f](x, None, c)) for c in curves) for f in ("ripple", "leak")]

    result = own["result"]
    ripple, leak = worst(result.x)
    assert result.feasible and ripple <= 0.5 and leak == result.fun
    ratios = np.geomspace(0.8, 1.25, 15)
    grid = [
        worst({"c1": a * result.x["c1"], "c2": b * result.x["c2"]}) for a in ratios for b in ratios
    ]
    assert leak < min(other for passing, other in grid if passing <= 0.5) + 0.1
    assert hb.load("lowpass.jsonl").cost <= 400


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_lead_somewhere(page):
    for target, anchor in links_of(page):
        assert target.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], target


def test_the_readme_lists_every_page():
    assert {page.resolve() for page in MANUAL[1:]} <= {path for path, _ in links_of(MANUAL[0])}


def test_the_pages_that_the_code_names_exist():
    sources = [path for top in ("hierbb", "tests", "cases") for path in (ROOT / top).rglob("*.py")]
    named = {name for path in sources for name in re.findall(r"docs/[\w-]+\.md", text_of(path))}
    assert named and not [name for name in named if not (ROOT / name).exists()]
