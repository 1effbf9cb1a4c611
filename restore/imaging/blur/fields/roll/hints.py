"""Quick signs of a roll in the spectra of patches. They spare a uniform blur the search for a path."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.fft import irfft2
from torch.nn import functional

from restore.imaging.blur.fields.spectra import Spectra
from restore.imaging.operators.fourier import frequencies, power, transfer

_SHORTEST, _LOUDEST = 2.5, 5.0
"""A shorter echo, in pixels, is the scene's own. None counts for more than so many deviations."""


def slant(spectra: Spectra, places: Tensor, kernel: Tensor) -> float:
    """How much better the patches would be explained if the parts of a `kernel` had rolled a little apart.

    It is Rao's score, in the units of the misfit. `places` are shares of the way to a corner.
    """
    kernel = kernel.to(places)
    v, u = torch.meshgrid(
        [(torch.arange(n).to(kernel) - n // 2) / max(kernel.shape) for n in kernel.shape], indexing="ij"
    )
    own = transfer(kernel, spectra.size)
    parts = transfer(torch.stack([v, u, v * v, u * u, u * v]) * kernel, spectra.size)
    moves = torch.stack(
        [(2j * math.tau * cycles * parts * own.conj()).real for cycles in frequencies(spectra.size, kernel)]
    )
    down, across = spectra.seen(moves)
    y, x = places.T[..., None, None]
    # What would help as much in every place is only an error of the kernel.
    slopes = torch.cat([down.expand(len(y), -1, -1), across.expand(len(y), -1, -1), across * y - down * x], 1)
    system, slope = spectra.scoring(spectra.explain(spectra.seen(power(own))), slopes)
    system += (1e-3 * system.diag() + 1e-9).diag()
    with_roll, without = (slope[:n] @ torch.linalg.solve(system[:n, :n], slope[:n]) for n in (15, 10))
    return float(with_roll - without) / 2


def echo(spectra: Spectra, places: Tensor) -> tuple[Tensor, float]:
    """The even move (roll, down, across) whose ends best match the troughs of the patches' cepstra.

    Also by how many deviations those are deeper together than for any move without roll.
    """
    side, found = spectra.size[0], spectra.explain(torch.ones_like(spectra.powers))
    logs = places.new_zeros(len(places), *spectra.band.shape)
    ratios = (spectra.powers / found.model).log()
    logs[:, spectra.band] = ratios - ratios.mean(1, keepdim=True)
    troughs = -irfft2(logs, s=spectra.size).roll((side // 2,) * 2, (1, 2))
    lags = torch.arange(side).to(places) - side // 2
    troughs *= torch.hypot(lags[:, None], lags) > _SHORTEST
    near = troughs[:, side // 4 : -side // 4, side // 4 : -side // 4]
    troughs = (troughs / (1.5 * near.abs().flatten(1).median(1).values[:, None, None] + 1e-9)).clamp_(
        -_LOUDEST, _LOUDEST
    )
    rolls = torch.arange(0, side / 2, 0.75).to(places)
    shifts = rolls[:, None, None] * torch.stack([places[:, 0], -places[:, 1]], 1)
    grid = torch.stack(torch.meshgrid(lags, lags, indexing="xy"), -1)[4:-4, 4:-4] + 0.5
    depths = (
        torch.stack(
            [
                functional.grid_sample(
                    troughs[:, None], (grid + shift[:, None, None]) * (2 / side), align_corners=False
                ).sum((0, 1))
                for shift in shifts
            ]
        )
        / len(places) ** 0.5
    )
    # torch's own `unravel_index` loads SymPy, which takes longer than the whole search.
    roll, down, across = map(int, np.unravel_index(int(depths.argmax()), depths.shape))
    move = torch.stack([rolls[roll], lags[4 + down], lags[4 + across]])
    return move, float(depths.max() - depths[:3].max())
