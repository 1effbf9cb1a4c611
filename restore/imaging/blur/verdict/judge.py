"""Weigh the signs of a picture and of its kernel, by two logistic regressions.

`python -m scripts.fit_verdict` fits their weights, which lie in models/verdict.json.
"""

import json
import math
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from restore.imaging.blur.search.choice import BlindEstimator
from restore.imaging.blur.verdict.looks import OCTAVES, looks_of
from restore.imaging.blur.verdict.trial import tried
from restore.imaging.networks import weights
from restore.psf.grid import KernelGrid

Signs = dict[str, float]
USUAL_LENGTH = 25
"""A kernel's length counts against it from so many pixels on. False ones are mostly longer."""
_USUAL_SHARE = 0.055
"""In a large picture it counts from this share of the shorter side."""
_SLIGHT = 2.5
"""The logarithm of the area, in pixels, under which a kernel is more and more like no blur."""
_SEEN = 9
"""A blur is best seen in the octave in which it is so many pixels long."""
_MUCH = math.log(0.1)
"""The logarithm of the share of a picture's detail from which its blurred part is worth a word."""


class Verdict(NamedTuple):
    """The chances of what a picture is, which sum to 1, and that its kernel is `right` if it is blurred.

    It is `sharp` if any subject is, `soft` if the focus was missed all over, and else `shaken`.
    """

    sharp: float
    soft: float
    shaken: float
    right: float

    @property
    def confidence(self) -> float:
        """The chance that undoing the kernel makes the picture better."""
        return (1 - self.sharp) * self.right


@cache
def _weights() -> dict[str, list[float]]:
    """What a unit of each sign adds to the log odds of soft and shaken over sharp, and of a right kernel."""
    return dict(json.loads((weights.FOLDER / "verdict.json").read_text(encoding="utf-8")))


def weighed(signs: Signs) -> Verdict:
    soft, shaken, right = np.array([signs[name] for name in _weights()]) @ np.array([*_weights().values()])
    chances = torch.tensor([0, soft, shaken]).softmax(0).tolist()
    return Verdict(*chances, right=(1 + math.tanh(right / 2)) / 2)  # type: ignore[misc]


class Judge:
    """That of one picture, whose own signs serve for all its kernels."""

    def __init__(self, blind: BlindEstimator) -> None:
        self.blind, self.looks = blind, looks_of(blind.search.regions, blind.search.device)
        self.trial = cache(partial(tried, blind))

    @property
    def has_blurred_part(self) -> bool:
        return bool(self.looks[1, 0, 1:].max() > _MUCH)

    @cached_property
    def _own_signs(self) -> Signs:
        """Those of the look network by octave, and the search network's log odds that there is no blur."""
        (shares, clearest), search = self.looks.transpose(1, 2, 0), self.blind.search
        whole, half = (search.verdicts([torch.ones(1, 1)], min(step, search.steps))[0] for step in (0, 2))
        return {
            "offset": 1.0,
            **{f"sharpest {octave}": clearest[0, octave] for octave in range(3)},
            "soft 0": shares[1, 0],
            "softest 1": clearest[1, 1],
            **{f"streaked {octave}": shares[2, octave] for octave in range(2)},
            "unblurred 0": whole,
            "unblurred 1": half,
        }

    def signs(self, blur: Tensor | KernelGrid, odds: float, is_round: bool) -> Signs:
        """`odds` are the search network's for the blur, on the boldest regions."""
        trial, (shares, clearest) = self.trial(blur), self.looks.transpose(1, 2, 0)
        octave = (trial.length - math.log(_SEEN)) / math.log(2)
        usual = max(USUAL_LENGTH, _USUAL_SHARE * self.blind.search.regions.shorter)
        at_its_scale = {"sharpest": clearest[0], "soft": shares[1], "streaked": shares[2]}
        return {
            **self._own_signs,
            **{name: float(np.interp(octave, range(OCTAVES), each)) for name, each in at_its_scale.items()},
            **trial._replace(length=max(trial.length - math.log(usual), 0))._asdict(),
            "slight": max(_SLIGHT - (trial.fill + 2 * trial.length - trial.elongation), 0),
            "outdone": min(trial.dips, 0),
            "boldest": odds,
            "round": float(is_round),
        }

    def __call__(self, blur: Tensor | KernelGrid, odds: float, is_round: bool = False) -> Verdict:
        return weighed(self.signs(blur, odds, is_round))
