"""The filter beside the barriers, on the development problems."""

import math
from statistics import median

import hierbb as hb
from cases.problems import DEVELOPMENT

STRATEGIES = ("auto", "filter", "int", "pb", "eb")
TITLE = "The filter"
KEY = "Whole chains to within 0.1 % of the optimum; inf is more than 100 (n + 1)."
HEADER = ["Problem", *STRATEGIES]


def chains(case, strategy, seed):
    (start,) = case.starts(1, seed)
    settings = {"budget": case.budget, "target": case.target, "seed": seed}
    result = hb.minimize(case.problem(), start, strategy=strategy, **settings)
    return result.cost / case.chain_cost if result.status == "target" else math.inf


def rows(seeds):
    for name, case in DEVELOPMENT.items():
        costs = (median(chains(case, strategy, seed) for seed in seeds) for strategy in STRATEGIES)
        yield [name, *(f"{cost:.0f}" for cost in costs)]
