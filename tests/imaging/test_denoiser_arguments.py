"""Which arguments of a user's denoiser get the noise."""

import numpy as np
import pytest

import restore


@pytest.mark.parametrize(
    ("signature", "is_told"),
    [
        (lambda note: lambda x, level: note(x, level), True),
        (lambda note: lambda x, ths=None: note(x, ths), True),
        (lambda note: lambda x, *, sigma: note(x, sigma), True),
        (lambda note: lambda x, size=3, *, sigma=None: note(x, sigma), True),
        (lambda note: lambda x, size=3: note(x, size), False),
    ],
)
def test_the_noise_reaches_the_argument_that_is_meant_for_it(signature, is_told):
    seen = set()
    denoiser = signature(lambda x, value: seen.add(value) or 0.9 * x)
    restore.deblur(np.random.default_rng(0).random((32, 32)), "gaussian:1", prior=denoiser, iterations=1)
    (value,) = seen
    assert 0 < value < 1 if is_told else value == 3
