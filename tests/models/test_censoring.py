import numpy as np
import pytest

from hierbb.models.censoring import unclipped


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("low", "high"), [(0, None), (None, 0.3)])
def test_clipped_values_are_moved_toward_the_latent_ones(seed, low, high):
    rng = np.random.default_rng(seed)
    z = np.vstack([np.zeros(3), rng.uniform(-1, 1, (30, 3))])
    latent = z @ [1, -2, 0.5] + 0.1 * z[:, 0] ** 2 + 0.1
    seen = np.clip(latent, low, high)
    found = unclipped(z, seen)
    assert (found == seen)[seen == latent].all()
    assert np.abs(found - latent).mean() < np.abs(seen - latent).mean() / 3


@pytest.mark.parametrize("values", [[0, 1, 0, 1], [1, 2, 3, 4], [1, 1, 2, 3], [-1, -1, -2, -3]])
def test_other_rows_stay_as_they_are(values):
    z = np.arange(4.0)[:, None]
    assert unclipped(z, np.array(values, float)).tolist() == values
