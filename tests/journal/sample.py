"""The problem of the stored version 1 journal, and a value of every kind that journals keep."""

from pathlib import Path

import numpy as np

import hierbb as hb

KEPT = {
    "plain": [None, True, 10**30, -0.0, 0.1, "é\n\ud800"],
    "floats": (float("nan"), float("inf"), -float("inf")),
    "keys": {1: "one", (2, 3): [()], "$float": "text"},
    "path": Path("mesh/wing.msh"),
    "arrays": [np.arange(6, dtype="<i2").reshape(2, 3).T, np.array([np.nan, 1j]), np.zeros((0, 2))],
    "others": [np.array(["ab", ""]), np.array(["2020-01-02"], "M8[D]"), np.array(2.5)],
    "scalars": [np.float32(0.1), np.bool_(True), np.float64(3)],
}


def sample(limit=1.0):
    def stress(x, mesh):
        assert repr(mesh) == repr(KEPT)
        return {"load": [x["span"] - 1, -np.inf], "hours": 2.5}

    stages = [
        hb.Stage(lambda x: KEPT, name="mesh", version="2.1"),
        hb.Stage(stress, needs=["mesh"], constraints={"load": {"upper": limit}}, cost="hours"),
        hb.Objective(lambda x: x["span"] * x["ribs"], name="lift", cost=4, maximize=True),
    ]
    return hb.Problem({"span": (0, None), "ribs": (3, 3)}, stages)
