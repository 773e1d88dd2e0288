"""A global search on radial-basis models, each over a bounded number of well-spread points."""

from typing import Self

import numpy as np

from hierbb.mads.iteration import Mads
from hierbb.mads.mesh import SPAN
from hierbb.mads.sampling import latin_hypercube
from hierbb.mads.searches.global_search import GlobalSearch, on_mesh, scatter, spread
from hierbb.mads.state import Core, Steps
from hierbb.models.samples import CAPACITY, Samples
from hierbb.problem import Array, Output

#: No fit uses more points, so that the time per trial stays flat.
MOST_POINTS = 120
#: Points nearer than this share of the range add nothing to a global model but ill-conditioning.
APART = 0.01


def embed(core: Core, points: Array) -> Array:
    """Coordinates in which ranges are about 1, angles close up and categories are equidistant."""
    domain = core.domain
    steps = domain.step(core.starts[0], points)
    periodic = (domain.periods > 0) & ~domain.categorical
    angles = 2 * np.pi * steps[:, periodic] / domain.periods[periodic]
    parts = [(steps / core.unit / SPAN)[:, ~periodic & ~domain.categorical]]
    parts += [np.cos(angles) / 4, np.sin(angles) / 4]
    for k in np.flatnonzero(domain.categorical):
        parts.append((points[:, [k]] == np.arange(domain.box[1][k] + 1)) / 2)
    return np.hstack(parts)


class SpreadSamples:
    """The samples of an output that are kept. Those of `Samples` crowd around the incumbent."""

    def __init__(self, core: Core, samples: Samples) -> None:
        self._core, self._samples, self._seen = core, samples, 0
        points, self.values = samples.latest(0)
        self.sites = embed(core, points)

    @classmethod
    def update_all(cls, kept: dict[str, Self], core: Core) -> None:
        """By output name. The nameless one has the points where the chain ended or failed."""
        for name, samples in {"": core.outcomes, **core.samples}.items():
            if name not in kept:
                kept[name] = cls(core, samples)
            kept[name].update()

    def update(self) -> None:
        points, values = self._samples.latest(min(self._samples.added - self._seen, CAPACITY))
        self._seen = self._samples.added
        sites = np.vstack([self.sites, embed(self._core, points)])
        values = np.vstack([self.values, values])
        finite = np.abs(sites).max(axis=1) < 1e100  # squares must not overflow
        sites, values = sites[finite], values[finite]
        kept = _far_apart(sites, int(values.max(axis=1).argmin())) if len(sites) else []
        self.sites, self.values = sites[kept], values[kept]


class RadialModel(SpreadSamples):
    """An interpolant of those samples."""

    def predict(self, sites: Array, *, is_objective: bool) -> Array | None:
        """The output's rows at `sites`, or None if too little is known."""
        from scipy.interpolate import RBFInterpolator  # slow to import, and seldom used

        if len(values := self.values) < 3:
            return None
        if is_objective:  # or a few huge values would make the model ring
            values = np.minimum(values, np.median(values.max(axis=1)))
        scale = np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
        # This kernel needs no linear tail, which points in a plane would leave singular.
        shape = len(values) ** (1 / sites.shape[1]) / 2
        try:
            model = RBFInterpolator(
                self.sites, values / scale, kernel="multiquadric", epsilon=shape, smoothing=1e-8
            )
        except np.linalg.LinAlgError:
            return None
        rows: Array = model(sites) * scale
        return rows


def _far_apart(sites: Array, first: int) -> list[int]:
    """From `first` on, each next site is the farthest from those chosen."""
    chosen, gaps = [first], np.full(len(sites), np.inf)
    while len(chosen) < MOST_POINTS:
        gaps = np.minimum(gaps, ((sites - sites[chosen[-1]]) ** 2).sum(axis=1))
        if gaps.max() < APART**2:
            break
        chosen.append(int(gaps.argmax()))
    return chosen


#: The models are compared at this many points. Fewer, where they must be moved into a polytope.
CANDIDATES, FEW_CANDIDATES = 300, 20
#: For each point of a round: the distance it keeps from known ones, as a share of the widest gap.
CLEARANCES = (0.8, 0.5, 0.25, 0.1)


class RadialSearch(GlobalSearch):
    """Tries the best predicted points that keep away from the known ones."""

    def __init__(self) -> None:
        super().__init__()
        self._models: dict[str, RadialModel] = {}

    def round(self, mads: Mads) -> Steps[None]:
        core, n = mads.core, len(mads.core.unit)
        if not self.rounds:
            yield from scatter(mads, 3 * (n + 1), "rbf")
        candidates = box_candidates(core, core.centre.x)
        sites = embed(core, np.reshape(candidates, (-1, n)))
        for clearance in CLEARANCES if candidates else ():
            RadialModel.update_all(self._models, core)
            if (k := self._choose(core, sites, clearance)) is not None:
                points = on_mesh(mads, [candidates[k]])
                yield from core.evaluate(core.trial(x, "rbf") for x in points)

    def _choose(self, core: Core, sites: Array, clearance: float) -> int | None:
        from scipy.spatial import distance  # slow to import, and seldom used

        known = np.vstack([model.sites for model in self._models.values()])
        gaps = distance.cdist(sites, known).min(axis=1, initial=np.inf)
        if not 0 < gaps.max() < np.inf:
            return None
        ranking = core.barrier.ranking
        excess = np.hypot.reduce(np.maximum(self._rows(ranking.constraints, sites), 0), axis=1)
        objective = self._rows(ranking.objectives, sites).max(axis=1)
        return int(np.lexsort((-gaps, objective, excess, gaps < clearance * gaps.max()))[0])

    def _rows(self, outputs: tuple[Output, ...], sites: Array) -> Array:
        """The predictions side by side. An output without a model tells no site from another."""
        predictions = [
            self._models[output.name].predict(sites, is_objective=output.is_objective)
            for output in outputs
            if output.name in self._models
        ]
        blank = np.full((len(sites), 1), -np.inf)
        return np.hstack([blank, *(rows for rows in predictions if rows is not None)])


def box_candidates(core: Core, centre: Array) -> list[Array]:
    drawn = spread(core, centre, latin_hypercube(core.rng, CANDIDATES, len(core.unit)))
    admitted = [x for x in drawn if core.domain.admits(x)]
    moved = map(core.domain.admitted, drawn[: max(FEW_CANDIDATES - len(admitted), 0)])
    return admitted + list(filter(core.domain.admits, moved))
