"""`restore.reconstruct` with every default, beside DeepInverse's total variation at its best weight."""

import importlib.util
import math
from collections.abc import Callable, Iterator
from functools import partial
from statistics import fmean
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

import restore
from restore.imaging.metrics import psnr
from scripts.benchmarks.bench import Bench, Table
from scripts.benchmarks.protocols import pictures

_SIDE = 64
_NOISE = 0.01
"""Of data under an operator of norm 1."""
_WEIGHTS = 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2
_ITERATIONS = 3000
"""The peer is slow to converge, and after 300 it is still up to 6 dB short of this."""
_PROX_STEPS = 10
"""Of each proximal map of the peer, which goes on from the last."""


def _physics(side: int) -> dict[str, Any]:
    from deepinv import physics

    generator, size = torch.Generator().manual_seed(0), (1, side, side)
    cycles = torch.fft.fftshift(torch.fft.fftfreq(side))
    lines = ((cycles.abs() < 0.04) | (torch.rand(side, generator=generator) < 0.2)).float().expand(side, side)
    y, x = torch.meshgrid([torch.linspace(-1, 1, side)] * 2, indexing="ij")
    corners = [(a, b) for a in (-1, 1) for b in (-1, 1)]
    coils = torch.stack(
        [torch.exp(-((y - a) ** 2 + (x - b) ** 2) / 2 + 0.5j * (a * y + b * x)) for a, b in corners]
    )
    rays = partial(physics.Tomography, img_width=side, normalize=False)
    return {
        "CT, 30 views": rays(30),
        "CT, 120°": rays(torch.linspace(0, 120, 40)),
        "MRI": physics.MRI(lines),
        "MRI, four coils": physics.MultiCoilMRI(lines, (coils / coils.abs().square().sum(0).sqrt())[None]),
        "Inpainting, 35% known": physics.Inpainting(
            size, (torch.rand(size, generator=generator) < 0.35).float()
        ),
        "Enlarging by 2": physics.Downsampling(size, "bicubic", 2),
        "Single pixel, 25%": physics.SinglePixelCamera(side**2 // 4, size),
        "Compressed sensing, 25%": physics.CompressedSensing(side**2 // 4, size, rng=generator),
    }


def _norm(physics: Any, like: Tensor) -> float:
    x = torch.randn(like.shape, generator=torch.Generator().manual_seed(0))
    for _ in range(30):
        x = physics.A_adjoint(physics.A(x / x.norm()))
    return math.sqrt(x.norm())


def _peer(physics: Any, y: Tensor, norm: float, weight: float, iterations: int) -> Tensor:
    from deepinv import optim

    # It is slow to find the level of a scene that the operator hardly sees, so it starts from the best one.
    ones = torch.ones_like(physics.A_adjoint(y))
    ones[:, 1:] = 0
    flat = physics.A(ones)
    start = ones * (flat * y).sum() / flat.square().sum()
    solver = optim.optim_builder(
        "FISTA",
        prior=optim.TVPrior(n_it_max=_PROX_STEPS),
        data_fidelity=optim.L2(),
        params_algo={"stepsize": 0.95 / norm**2, "lambda": weight * norm**2, "a": 3},
        max_iter=iterations,
        custom_init=lambda *_: {"est": (start, start)},
        verbose=False,
    )
    with torch.no_grad():
        return solver(y, physics)  # type: ignore[no-any-return]


def _best(score: Callable[[float], float]) -> float:
    """The weight at which a score that has one peak is greatest."""
    at, scores = 2, {2: score(_WEIGHTS[2])}
    for step in -1, 1:
        while 0 <= at + step < len(_WEIGHTS):
            if at + step not in scores:
                scores[at + step] = score(_WEIGHTS[at + step])
            if scores[at + step] <= scores[at]:
                break
            at += step
    return _WEIGHTS[at]


def _row(bench: Bench, name: str, physics: Any, scenes: list[Tensor]) -> list[str]:
    # An MRI's scene has its real and its imaginary part as channels.
    scenes = [torch.cat([each, 0 * each], 1) for each in scenes] if "MRI" in name else scenes
    norm, generator, data = _norm(physics, scenes[0]), torch.Generator().manual_seed(0), []
    for clean in map(physics.A, scenes):
        data.append(clean + _NOISE * norm * torch.randn(clean.shape, generator=generator) * (clean != 0))

    def score(solve: Callable[[Tensor], Tensor]) -> float:
        return fmean(psnr(solve(y)[:, :1], x[:, :1]) for x, y in zip(scenes, data, strict=True))

    def theirs(weight: float) -> float:
        return score(lambda y: _peer(physics, y, norm, weight, 3 if bench.quick else _ITERATIONS))

    ours, our_time = bench.best(
        lambda: score(lambda y: restore.reconstruct(y, physics, noise=_NOISE * norm).image), 1
    )
    peer, peer_time = bench.best(partial(theirs, _best(theirs)), 1)
    return [name, f"{ours:.2f}", f"{peer:.2f}", f"{ours - peer:+.2f}", f"{peer_time / our_time:.1f}"]


def run(bench: Bench) -> Iterator[Table]:
    rows = []
    if importlib.util.find_spec("deepinv"):
        side, photos = 16 if bench.quick else _SIDE, pictures(bench.data / "set12")[:3]
        scenes = [
            functional.interpolate(torch.from_numpy(each)[None, None], side, mode="area") for each in photos
        ]
        rows = [_row(bench, *pair, scenes) for pair in bench.few(list(_physics(side).items()))]
    headings = ["Operator", "restore, dB", "DeepInverse's TV", "Our lead", "Its time over ours"]
    yield Table(
        "Three pictures of Set12 under DeepInverse's operators", headings, rows or [["no deepinv", *[""] * 4]]
    )
