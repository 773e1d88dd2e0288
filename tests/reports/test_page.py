"""The web page of a run, in headless Chromium."""

import os
import shutil

import attrs
import numpy as np
import pytest

import hierbb as hb
from hierbb.cli import main
from hierbb.reports.page import page
from hierbb.reports.stored import StoredRun

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
OFFLINE = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
HOSTILE = "</script><img src=x onerror=alert(1)>\"'{{7*7}}&amp;<!--"


@pytest.fixture(scope="module")
def browser():
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        settings = {"args": OFFLINE, "chromium_sandbox": os.geteuid() != 0}
        yield playwright.chromium.launch(executable_path=CHROMIUM, **settings)


@pytest.fixture
def view(browser, tmp_path):
    """Opens the page of the run in `run.jsonl`. It must load nothing else, and raise no error."""
    tab, events, file = browser.new_page(), [], tmp_path / "run.html"
    for event in ("console", "pageerror", "dialog"):
        tab.on(event, lambda news: events.append(news))
    tab.on("request", lambda request: request.url == file.as_uri() or events.append(request))

    def view(html=None):
        if html is None:
            assert main(["show", str(tmp_path / "run.jsonl"), "--html", str(file)]) < 2
        else:
            file.write_text(html, "utf-8")
        tab.goto(file.as_uri())
        return tab

    yield view
    tab.close()
    assert not events


def solve(folder, name="rim", **settings):
    def height(x):
        if x["b"] > 0:
            raise RuntimeError(f"{name} at {x['b']}")
        return x["a"] + x["b"] + x[name]

    stages = [
        hb.Constraint(lambda x: x["a"] ** 2 + x["b"] ** 2, upper=1, name=f"{name}!"),
        hb.Constraint(lambda x: x["a"], lower=-2, name="far"),
        hb.Objective(height, cost=9),
    ]
    problem = hb.Problem({"a": (-3, 3), "b": (-3, 3), name: (1, 2)}, stages)
    x0 = [{"a": 0.2, "b": b, name: 1.5} for b in (0.25, 0.5, -0.1)]
    return hb.minimize(problem, x0, journal=folder / "run.jsonl", **settings)


def column(tab, name):
    place = tab.locator("#points th").all_inner_texts().index(name) + 1
    return tab.locator(f"#points td:nth-child({place})").all_inner_texts()


def test_it_opens_with_the_answer_and_how_far_to_trust_it(view, tmp_path):
    result, tab = solve(tmp_path), view()
    answer = tab.inner_text("#answer")
    assert f"{result.fun:.6g}" in answer and "The search converged" in answer
    assert "Active limits: rim!\n" in answer and answer.endswith("near a bound: rim")
    assert "64.6 %" in tab.inner_text("#limits")  # a = -0.707, against a limit of -2
    assert tab.locator("#failures pre").count() == 1
    assert tab.locator(".progress path").bounding_box()["width"] > 100


def test_names_and_messages_stay_text_at_any_width(view, tmp_path):
    solve(tmp_path, HOSTILE, budget=300)
    tab = view()
    for part in ("#answer", "#design", "#limits", "#cost", "#failures", "#points"):
        assert HOSTILE in tab.inner_text(part)
    assert (tab.locator("img").count(), tab.locator("script").count()) == (0, 2)
    for width in (1366, 360):
        tab.set_viewport_size({"width": width, "height": 700})
        assert tab.evaluate("document.documentElement.scrollWidth") <= width


def test_a_hundred_thousand_points_sort_by_value_with_blanks_last(view, tmp_path):
    solve(tmp_path, budget=50)
    run, numbers = (
        StoredRun.read(tmp_path / "run.jsonl"),
        np.random.default_rng(0).permutation(10**5),
    )
    first = run.result.history[0]
    history = tuple(
        attrs.evolve(first, x=first.x | {"a": k}, values={"height": k - 5.0} if k % 2 else {})
        for k in numbers.tolist()
    )
    tab = view(page(attrs.evolve(run, result=attrs.evolve(run.result, history=history))))
    tab.click("#points th >> text=height")
    assert column(tab, "height") == [str(k) for k in range(-4, 196, 2)]
    tab.click("#points th >> text=height")
    tab.click("#next")
    assert column(tab, "height")[0] == "99794"
    assert tab.inner_text("#range") == "101 to 200 of 100000"


def test_a_noisy_run_has_error_bars(view, tmp_path):
    def simulate(x, seed, count):
        f, c = np.random.default_rng(seed).normal(size=(2, count)).mean(axis=1) / 10
        return {"f": x[0] + f, "c": 0.5 - x[0] + c}

    stage = hb.Stage(simulate, noisy=True, objective="f", constraints=["c"])
    result = hb.minimize(hb.Problem([(0, 2)], [stage]), budget=2000, journal=tmp_path / "run.jsonl")
    tab = view()
    assert f"± {result.errors['f']:.2g}" in tab.inner_text("#answer")
    assert f"± {result.errors['c']:.2g}" in tab.inner_text("#limits")
    assert tab.locator("line.error").count()


@pytest.mark.parametrize(
    ("value", "budget", "text"),
    [
        (1.0, 0, "does not cover one chain"),
        (1e300, 9, "Violated: c is 1e+300 too high"),
        (np.nan, 9, "finite"),
    ],
)
def test_a_run_without_an_answer_says_so(view, tmp_path, value, budget, text):
    problem = hb.Problem([(0, 1)], [hb.Constraint(lambda x: value, name="c"), hb.Objective(sum)])
    hb.minimize(problem, budget=budget, journal=tmp_path / "run.jsonl")
    tab = view(page(StoredRun.read(tmp_path / "run.jsonl")))
    assert text in tab.inner_text("#answer") and tab.inner_text(".bad dd").startswith("no")


def test_labels_stay_text_and_a_response_is_drawn_against_its_mask(view, tmp_path):
    mask = {"upper": [3, np.inf, 1, 3], "unit": HOSTILE}
    stage = hb.Stage(
        lambda x: {"g": np.arange(4.0), "f": 1}, constraints={"g": mask}, objective="f"
    )
    problem = hb.Problem({"w": hb.Real(0, 1, unit=HOSTILE)}, [stage], title=HOSTILE)
    hb.minimize(problem, budget=3, journal=tmp_path / "run.jsonl")
    tab = view()
    for part in ("h1", "#answer", "#design", "#limits", ".response", ".progress", "#points"):
        assert HOSTILE in tab.inner_text(part)
    assert (tab.locator("img").count(), tab.locator("script").count()) == (0, 2)
    miss = tab.locator(".response .value.miss").bounding_box()
    beyond = tab.locator(".response .limit").last.bounding_box()
    assert beyond["x"] < miss["x"] and miss["y"] + miss["height"] < beyond["y"] + beyond["height"]
    assert tab.inner_text("#start") == "x0 = [0.5]"
    tab.set_viewport_size({"width": 360, "height": 700})
    assert tab.evaluate("document.documentElement.scrollWidth") <= 360
