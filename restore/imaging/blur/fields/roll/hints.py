"""Quick signs of a roll in the spectra of patches. They spare a uniform blur the search for a motion."""

import numpy as np
import torch
from torch import Tensor
from torch.fft import fftshift, irfft2
from torch.nn import functional

from restore.imaging.blur.fields.roll.fit import on_spectra
from restore.imaging.blur.fields.roll.motion import Motion
from restore.imaging.blur.fields.spectra import Spectra

_SHORTEST_ECHO = 2.5
"""In pixels. A trough of the cepstrum at a shorter lag is the scene's own. Set by hand."""
_DEEPEST_TROUGH = 5.0
"""In deviations of its cepstrum: no one patch counts for more. Set by hand."""
_ROLL_STEP = 0.75
"""Between the rolls that are tried, in pixels at a corner. Set by hand."""


def roll_score(spectra: Spectra, places: Tensor, motion: Motion) -> float:
    """Rao's score for a roll in a `motion` that has none: what a Newton step would gain on all patches."""
    _, gradient, information = on_spectra(spectra, places)(motion)
    information += (1e-3 * information.diag() + 1e-9).diag()
    # What the shifts gain by themselves is only an error of the kernel.
    everything, shifts = (
        gradient[first:] @ torch.linalg.solve(information[first:, first:], gradient[first:])
        for first in (1, 1 + len(motion.basis))
    )
    return float(everything - shifts) / 2 * len(places)


def echo(spectra: Spectra, places: Tensor) -> tuple[Tensor, float]:
    """The straight move (roll, down, across) whose ends best match the troughs of the patches' cepstra.

    Also its lead: by how many deviations those are deeper together than for any move with hardly a roll.
    `places` are shares of the way to a corner.
    """
    side = spectra.size[0]
    ratios = (spectra.powers / spectra.mixture(torch.ones_like(spectra.powers)).model).log()
    logs = places.new_zeros(len(places), *spectra.band.shape)
    logs[:, spectra.band] = ratios - ratios.mean(1, keepdim=True)
    lags = torch.arange(side).to(places) - side // 2
    troughs = -fftshift(irfft2(logs, s=spectra.size), (1, 2))
    troughs *= torch.hypot(lags[:, None], lags) > _SHORTEST_ECHO
    near = troughs[:, side // 4 : -side // 4, side // 4 : -side // 4]
    deviations = 1.5 * near.abs().flatten(1).median(1).values[:, None, None] + 1e-9
    troughs = (troughs / deviations).clamp_(-_DEEPEST_TROUGH, _DEEPEST_TROUGH)[:, None]
    rolls, lags = torch.arange(0, side / 2, _ROLL_STEP).to(places), lags[4:-4]
    grid = torch.stack(torch.meshgrid(lags, lags, indexing="xy"), -1) + 0.5
    turns = torch.stack([places[:, 0], -places[:, 1]], 1)[:, None, None]
    ends = ((grid + roll * turns) * (2 / side) for roll in rolls)
    samples = (functional.grid_sample(troughs, each, align_corners=False) for each in ends)
    depths = torch.stack([each.sum((0, 1)) for each in samples])
    # torch's own `unravel_index` loads SymPy, which takes longer than the whole search.
    roll, down, across = map(int, np.unravel_index(int(depths.argmax()), depths.shape))
    lead = float(depths.max() - depths[:3].max()) / len(places) ** 0.5
    return torch.stack([rolls[roll], lags[down], lags[across]]), lead
