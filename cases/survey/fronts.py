"""Three and four objectives: hypervolume against cost, beside DMultiMADS and NSGA-II."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

import hierbb as hb

BUDGETS = (100, 300, 1000)
TITLE = "Three or more objectives"
KEY = (
    f"Hypervolume after {', '.join(map(str, BUDGETS))} evaluations, as a share of that of all runs "
    "together. The reference point is a tenth of their front's extent beyond it."
)
HEADER = ["Problem", "hb.pareto", "DMultiMADS", "NSGA-II"]
#: By name: pymoo's name for it, and its arguments.
CASES = {
    "DTLZ2": ("dtlz2", {"n_var": 7, "n_obj": 3}),
    "DTLZ5": ("dtlz5", {"n_var": 7, "n_obj": 3}),
    "DTLZ7": ("dtlz7", {"n_var": 7, "n_obj": 3}),
    "Car side impact": ("carside", {}),
    "Convex DTLZ2": ("convex_dtlz2", {"n_var": 6, "n_obj": 3}),
    "DTLZ2, 4 objectives": ("dtlz2", {"n_var": 8, "n_obj": 4}),
    "WFG4": ("wfg4", {"n_var": 6, "n_obj": 3}),
}


class Recorder:
    """One of pymoo's problems as one blackbox. It notes each evaluation, as NaN if infeasible."""

    def __init__(self, name):
        from pymoo.problems import get_problem

        self.problem, self.seen = get_problem(CASES[name][0], **CASES[name][1]), []
        self.lower, self.upper = (np.asarray(b, float) for b in self.problem.bounds())

    def __call__(self, x):
        f, g = self.problem.evaluate(np.asarray(x, float), return_values_of=["F", "G"])
        self.seen.append(f if (g <= 0).all() else f * np.nan)
        return f, g


def ours(box, start, seed):
    def chain(x):
        f, g = box(x)
        return {f"f{k}": value for k, value in enumerate(f)} | {"g": g}

    further = [f"f{k}" for k in range(1, box.problem.n_obj)]
    stage = hb.Stage(
        chain, objective="f0", constraints=further + ["g"] * box.problem.has_constraints()
    )
    problem = hb.Problem(list(zip(box.lower, box.upper, strict=True)), [stage])
    hb.pareto(problem, further, start, budget=BUDGETS[-1], seed=seed)


def dmultimads(box, start, seed):
    import PyNomad

    def evaluate(point):
        values = np.concatenate(box([point.get_coord(k) for k in range(len(start))]))
        point.setBBO(" ".join(map(repr, values.tolist())).encode())
        return 1

    kinds = "OBJ " * box.problem.n_obj + "PB " * box.problem.n_ieq_constr
    settings = [f"BB_OUTPUT_TYPE {kinds}", f"MAX_BB_EVAL {BUDGETS[-1]}", f"SEED {seed}"]
    settings += ["DMULTIMADS_OPTIMIZATION yes", "DIRECTION_TYPE ORTHO 2N", "DISPLAY_DEGREE 0"]
    PyNomad.optimize(evaluate, start.tolist(), box.lower.tolist(), box.upper.tolist(), settings)


def nsga2(box, start, seed):
    """With a population of 40, since pymoo's 100 would use up the smallest budget."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize

    def note(algorithm):
        for x in algorithm.off.get("X"):
            box(x)

    minimize(box.problem, NSGA2(pop_size=40), ("n_eval", BUDGETS[-1]), seed=seed, callback=note)


def run(solver, name, seed):
    box = Recorder(name)
    solver(box, np.random.default_rng(seed).uniform(box.lower, box.upper), seed)
    return np.array(box.seen[: BUDGETS[-1]])


def rows(seeds):
    from moocore import filter_dominated, hypervolume

    def front(points):
        return filter_dominated(points[np.isfinite(points).all(axis=1)])

    for name in CASES:
        with ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:  # NOMAD keeps global state
            runs = [
                [fresh.submit(run, solver, name, seed).result() for seed in seeds]
                for solver in (ours, dmultimads, nsga2)
            ]
        best = front(np.vstack([points for own in runs for points in own]))
        corner = best.max(axis=0) + np.ptp(best, axis=0) / 10

        def volume(points, corner=corner):
            inside = points[(points < corner).all(axis=1)]
            return hypervolume(inside, ref=corner) if len(inside) else 0.0

        shares = [
            [np.median([volume(points[:k]) for points in own]) / volume(best) for k in BUDGETS]
            for own in runs
        ]
        yield [name, *(", ".join(f"{share:.2f}" for share in own) for own in shares)]
