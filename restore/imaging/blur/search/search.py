"""A kernel of any shape, found from coarse to fine by several starts. No size is assumed.

Scales lie √2 apart, and are counted in steps from full size. At each, new starts join those that are still
running, all are refined as one batch, and the network's verdict drops the losers.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from restore.imaging.blur.search import stacks
from restore.imaging.blur.search.edge_network import EdgeNetwork
from restore.imaging.blur.search.guided import Guided
from restore.imaging.blur.search.regions import FEWEST_REGIONS, LARGE_REGION, Regions
from restore.imaging.blur.search.window import without_strays
from restore.imaging.networks.weights import shipped
from restore.imaging.operators.kernels import stack
from restore.imaging.operators.shapes import motion

_LONGEST = 170
"""The longest shake that is sought, in pixels at full size. Set by hand."""
_MOST_STEPS = 9
"""The coarsest scale, at which the longest shake has shrunk to eight pixels."""
_REGION = 128
"""The least side of a region, in pixels: that of the network's training patches."""
_PIXELS_A_REGION = 200_000
"""A large picture gets a region for each square of this area that its shorter side spans. Set by hand."""
_SPARE = 7
"""Pixels by which a kernel may grow on each side in a round. Set by hand."""
_YOUNG = 18
"""New starts stand a chance against a good kernel that is shorter, in pixels. Set by hand."""
_GROWN = 32
"""The longest kernels that the network was trained on, in pixels. No new start catches up with one."""
_LONG = 56
"""The search leaves a kernel of this length, in pixels, since the network would fray it. Set by hand."""
_THICK = 6.5
"""A kernel so many pixels broad passes nothing that a finer scale would add. Set by hand."""
_STEADY = 0.995
"""The rounds at a scale end once every kernel is this like its successor. Set by hand."""
_SAME = 0.95
"""Two kernels that are this alike count as one. Set by hand."""
_TRIAL = 3
"""Rounds that a start runs before it may be dropped, and that a winner settles for. Set by hand."""
_MEMORY = 0.4
"""The share of a score that is the verdict on arrival at the scale, not the latest. Set by hand."""
_REWARD = 0.5
"""Log odds that a score gains for each factor of e in the kernel's area. Set by hand."""
_USUAL_SPREAD = 3.0
"""The logarithm of the area, in pixels, that earns no reward. Set by hand."""
_WIDEST_SPREAD = 7.0
"""The same for the longest shakes. Any more is the scene's own shading, and earns no more. Set by hand."""
_GOOD = 1.1
"""The log odds of a kernel that is probably right. Set by hand."""
_BEHIND = 1.0
"""A start is dropped if its score ends so far behind, or falls twice as far on the way. Set by hand."""
_SURVIVORS = 2
"""The kernels that go on to the next scale, until the leader is grown. Set by hand."""
_SETBACK = 0.55
"""A scale is too fine if a good kernel shrinks there, and its score falls by so much. Set by hand."""
_LAST_CAUTION = 0.45
"""The factor on the network's penalties while a winner settles on large regions. Set by hand."""


class Effort(NamedTuple):
    """How hard to search.

    Attributes:
        coarsest: the picture's side at the first scale, in pixels, which sets the largest window.
        rounds: at each scale, at most.
        regions: of the picture, at least.
        angles: in degrees, of the short lines that start beside a dot.
        patience: new starts join until the leader is so long, in pixels.
    """

    coarsest: int
    rounds: int
    regions: int
    angles: tuple[float, ...] = ()
    patience: float = _GROWN


QUICK = Effort(coarsest=32, rounds=5, regions=3)
"""The first search. Set by hand."""
THOROUGH = Effort(coarsest=46, rounds=6, regions=6, angles=(60, 120))
"""The search that follows if that is unsure. Set by hand."""
REMATCH = Effort(coarsest=46, rounds=7, regions=6, patience=12)
"""For a long kernel that lost to a short one, which may be only its brightest part. Set by hand."""
FINE = Effort(coarsest=128, rounds=6, regions=6, angles=(60, 120), patience=_YOUNG)
"""For a picture that is shaken, but not by the kernels that those have found. Set by hand."""


class Found(NamedTuple):
    """A kernel at full size on the CPU, and the log odds that it is right.

    Attributes:
        step: the scale at which the search left it.
        is_final: whether finer ones have nothing to add.
        has_rival: whether a long kernel looked good at one scale, and lost to this short one.
    """

    kernel: Tensor
    odds: float
    step: int
    is_final: bool
    has_rival: bool


class Search:
    """The searches on one picture, which run on `device`."""

    def __init__(self, regions: Regions, device: torch.device) -> None:
        self.regions, self.device, self.network = regions, device, shipped(EdgeNetwork, "search", device)
        self.steps, self._verdicts = self._steps(QUICK), dict[tuple[Tensor, int], float]()

    def _steps(self, effort: Effort) -> int:
        return min(max(int(2 * math.log2(self.regions.shorter / effort.coarsest)), 0), _MOST_STEPS)

    def _level(self, step: int, side: int, effort: Effort) -> Guided:
        count = max(effort.regions, min(self.regions.shorter**2 // _PIXELS_A_REGION, 8))
        length = max(_REGION, 3 * side)
        layers = self.regions.layers(step / 2, length, max(FEWEST_REGIONS, round(count * _REGION / length)))
        return Guided(self.network, layers[:, None].to(self.device), side)

    def _starts(self, side: int, effort: Effort) -> Tensor:
        dot = stacks.dots(1, side, torch.ones((), dtype=torch.float32))[0]
        return stack([dot, *(torch.from_numpy(motion(6, angle)) for angle in effort.angles)])

    def run(self, effort: Effort) -> Found:
        """The best kernel that this effort finds."""
        kernels, odds, best, lengths, reached = None, -math.inf, -math.inf, [1.0], 0
        is_final = False
        for step in range(self._steps(effort), -1, -1):
            scale, lead = 2 ** (-step / 2), lengths[0]
            if lead > _LONG:
                break
            shorter = self.regions.shorter * scale
            side = int(min(max(lengths) + 3 * _SPARE, max(0.6 * shorter, 21), _LONGEST * scale + 8)) | 1
            field = [] if kernels is None else [stacks.magnify(kernels, 2**0.5, side)]
            is_open = lead < min(_YOUNG if odds > _GOOD else _GROWN, effort.patience)
            if kernels is None or (is_open and max(lengths) > (3 if effort.angles else 5)):
                field.append(self._starts(side, effort))
            racing, scores = _race(
                self._level(step, side, effort),
                torch.cat(field),
                min(_SPARE, shorter / 12),
                effort.rounds,
                _SURVIVORS if lead < _GROWN else 1,
            )
            if (length := float(stacks.extents(racing[:1]))) > _GROWN:
                racing = torch.stack([without_strays(each, round(length / 10)) for each in racing])
            score, length = float(scores[0]), float(stacks.extents(racing[:1]))
            # At its finest scales a camera's own sharpening can outweigh the scene, and a faint tail is lost.
            is_set_back = best > _GOOD and score < best - _SETBACK
            if is_final := is_set_back and lead > _YOUNG and length < 0.92 * lead:
                break
            kernels, reached = racing, step
            best = max(best, score) if length > _SPARE else best
            odds = score - float(_reward(kernels[0]))
            lengths = (stacks.extents(kernels) * 2**0.5).tolist()
            if is_final := odds > _GOOD and math.exp(stacks.spreads(kernels[0])) > _THICK * length:
                break
        assert kernels is not None
        factor = 2 ** (reached / 2)
        kernel = stacks.magnify(kernels[:1], factor, int(kernels.shape[-1] * factor) | 1)[0]
        return Found(kernel, odds, reached, is_final, best > _GOOD - _SETBACK and lengths[0] < 1.5 * _SPARE)

    def settle(self, kernel: Tensor) -> Tensor:
        """A winner after its last rounds, at full size on large regions."""
        side = max(kernel.shape) + 2 * _SPARE
        layers = self.regions.layers(0, max(LARGE_REGION, 3 * side), FEWEST_REGIONS)
        level = Guided(self.network, layers[:, None].to(self.device), side)
        kernels = stacks.shrink(kernel, 1, side)
        for _ in range(_TRIAL):
            kernels = _round(level, kernels, _SPARE - 2, _LAST_CAUTION)[0]
        return kernels[0]

    def step_for(self, kernel: Tensor) -> int:
        """The finest scale at which the network knows kernels as long as this one."""
        return min(max(math.ceil(2 * math.log2(max(kernel.shape) / _GROWN)), 0), self.steps)

    def best(self, kernels: Sequence[Tensor]) -> Tensor:
        """The likeliest of some kernels at full size. All are judged at the scale of each."""
        if len(kernels) == 1:
            return kernels[0]
        steps = {self.step_for(each) for each in kernels}
        if any(max(each.shape) < 2 * _SPARE for each in kernels):
            # Only a coarse scale shows that a short kernel leaves a faint tail unexplained.
            steps.add(min(max(steps) + 2, self.steps))
        odds = torch.tensor([self.verdicts(kernels, step) for step in steps]).mean(0)
        return kernels[int((odds + torch.stack([_reward(each) for each in kernels])).argmax())]

    def verdicts(self, kernels: Sequence[Tensor], step: int) -> list[float]:
        """The log odds that each of some kernels at full size is right, judged at one scale."""
        if new := [each for each in dict.fromkeys(kernels) if (each, step) not in self._verdicts]:
            self._verdicts.update(zip([(each, step) for each in new], self._judged(new, step), strict=True))
        return [self._verdicts[each, step] for each in kernels]

    def _judged(self, kernels: Sequence[Tensor], step: int) -> list[float]:
        side = int(max(max(each.shape) for each in kernels) * 2 ** (-step / 2) + 2 * _SPARE) | 1
        shrunk = torch.cat([stacks.shrink(each.float(), 2 ** (step / 2), side) for each in kernels])
        return _round(self._level(step, side, THOROUGH), shrunk, _SPARE)[1].tolist()


def _round(level: Guided, kernels: Tensor, spare: float, caution: float = 1.0) -> tuple[Tensor, Tensor]:
    """Better kernels and the odds of those given. They live on the CPU, so the device is waited for once."""
    given = kernels.to(level.grey.device)
    refined, odds, *_ = level.refine(given, stacks.room_around(given, given.new_full((1,), spare)), caution)
    both = torch.cat([refined.flatten(), odds]).cpu()
    return both[: -len(odds)].view_as(kernels), both[-len(odds) :]


def _reward(kernels: Tensor) -> Tensor:
    """A kernel that explains only a part of the blur is small, and easier to believe than the whole."""
    return _REWARD * (stacks.spreads(kernels).clamp_max(_WIDEST_SPREAD) - _USUAL_SPREAD)


def _race(level: Guided, kernels: Tensor, spare: float, rounds: int, most: int) -> tuple[Tensor, Tensor]:
    """The `most` best of the kernels after some rounds, and their scores. Losers leave after a trial."""
    scores = arrival = kernels.new_empty(0)
    for turn in range(rounds):
        given = kernels
        kernels, odds = _round(level, given, spare)
        arrival = arrival if turn else odds
        scores = odds.lerp(arrival, _MEMORY) + _reward(kernels)
        if stacks.likeness(given, kernels, 0.7).min() > _STEADY:
            break
        if turn + 1 >= _TRIAL and len(kernels) > 1:
            places = _survivors(kernels, scores, 2 * _BEHIND)[: most + 1]
            kernels, scores, arrival = kernels[places], scores[places], arrival[places]
    places = _survivors(kernels, scores, _BEHIND)[:most]
    return kernels[places], scores[places]


def _survivors(kernels: Tensor, scores: Tensor, behind: float) -> Tensor:
    """The places of those that are not so far `behind`, and unlike any better one. The best comes first."""
    scores, order = scores.nan_to_num(-1e9).sort(descending=True)
    is_copy = (stacks.likeness(kernels[order, None], kernels[None, order], 0.7) > _SAME).tril(-1).any(1)
    return order[~is_copy & (scores >= scores[0] - behind)]
