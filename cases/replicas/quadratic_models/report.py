"""The tables of a study."""

from collections.abc import Sequence
from statistics import median

from attrs import evolve

from cases.problems.literature_case import Published
from cases.replicas.quadratic_models.runs import TOLERANCE, goal
from cases.replicas.quadratic_models.scores import Scores
from hierbb.results.tables import format_table
from hierbb.studies.profiles import Profile

_BUDGET_SHARES = (0.1, 0.25, 0.5, 1)
_KEY = """\
numbered columns: runs solved (%) within that many simplex gradients of n + 1 evaluations
gain: points over the first row at the full budget, with the standard error over the seeds
optimum: runs solved (%) when judged by the known optimum, not by the best value of any run"""


def tables(scores: Scores) -> str:
    study = scores.study
    sections = [
        f"{study.title}: {len(study.cases)} problems, {study.seeds} seeds, "
        f"{study.gradients} simplex gradients, tolerance {TOLERANCE:g}",
        *(_group_table(scores, name, cases) for name, cases in scores.groups.items()),
        _KEY,
        "By problem: runs solved (median simplex gradients of those runs)",
        _problem_table(scores),
    ]
    return "\n\n".join(sections) + "\n"


def _group_table(scores: Scores, name: str, cases: Sequence[Published]) -> str:
    strict = evolve(scores, goals={case.name: goal(case, case.best) for case in cases})
    budgets = [share * scores.study.gradients for share in _BUDGET_SHARES]
    rows = []
    for variant in scores.study.variants:
        profile, (gain, error) = scores.profile(cases, variant), scores.gain(cases, variant)
        rows.append(
            [
                variant,
                *(f"{100 * profile.share(budget):.1f}" for budget in budgets),
                f"{100 * gain:+.1f} +- {100 * error:.1f}" if rows else "",
                f"{100 * strict.profile(cases, variant).share():.1f}",
            ]
        )
    header = [f"{name} ({len(cases)})", *(f"{budget:g}" for budget in budgets), "gain", "optimum"]
    return format_table(header, rows)


def _problem_table(scores: Scores) -> str:
    variants = scores.study.variants
    rows = [
        [case.name, str(case.n), *(_cell(scores.profile([case], name)) for name in variants)]
        for case in scores.study.cases
    ]
    return format_table(["problem", "n", *variants], rows)


def _cell(profile: Profile) -> str:
    return f"{len(profile.costs)} ({median(profile.costs):.0f})" if profile.costs else "0"
