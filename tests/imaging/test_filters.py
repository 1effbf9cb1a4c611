"""The filters that stand in for SciPy's give what SciPy's give."""

import numpy as np
import pytest
from scipy import ndimage

from restore.imaging.blind.filters import islands, soften


@pytest.mark.parametrize("shape", [(1, 1), (3, 11), (17, 9)])
@pytest.mark.parametrize("sigma", [0, 0.1, 0.57, 2])
def test_softening_is_scipys(shape, sigma):
    kernel = np.random.default_rng(0).random(shape)
    np.testing.assert_allclose(soften(kernel, sigma), ndimage.gaussian_filter(kernel, sigma), rtol=1e-12)


@pytest.mark.parametrize("shape", [(1, 9), (9, 1), (30, 2), (21, 34)])
@pytest.mark.parametrize("share", [0, 0.2, 0.4, 1])
def test_islands_are_scipys_in_any_order(shape, share):
    land = np.random.default_rng(1).random(shape) < share
    found, (expected, count) = islands(land), ndimage.label(land, np.ones((3, 3)))
    assert ((found > 0) == land).all()
    assert found.max() == count == len(set(zip(found[land], expected[land], strict=True)))
