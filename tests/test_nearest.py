import numpy as np
import pytest
from scipy.spatial.distance import cdist

from painter_cli.nearest import nearest_baseline


@pytest.mark.parametrize("count", [1, 30, 1000])
def test_the_nearest_is_found_among_few_and_among_many(count):
    known, wanted = np.random.default_rng(0).normal(size=(count, 2)), np.random.default_rng(1).normal(size=(400, 3, 2))
    distances = cdist(wanted.reshape(-1, 2), np.vstack([known, -known])).reshape(400, 3, -1)
    distance, index = nearest_baseline(known, wanted)
    np.testing.assert_allclose(distance, distances.min(axis=-1))
    np.testing.assert_array_equal(index, distances.argmin(axis=-1))
