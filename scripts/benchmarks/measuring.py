"""What scientists measure on stars and beads: false detections, close pairs and fluxes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal
from skimage.restoration import richardson_lucy

from restore.imaging.operators.shapes import moffat
from restore.imaging.operators.widefield import widefield
from scripts.benchmarks.bench import Bench, Table
from scripts.benchmarks.protocols import FIRST_SEED
from scripts.random_volumes import Recording, middle

_PITCH = 32
_APERTURE = 8
_SEPARATIONS = 0.7, 0.85, 1.0, 1.2
"""Those of the pairs, in FWHMs of the PSF."""
_DECADES = (10, 100), (100, 1e3), (1e3, 1e4)
"""Of a source's flux over the least error with which it can be measured on the ground's noise."""
_SPACING = (250, 80, 80)


class Field(NamedTuple):
    """Cells of `_PITCH` pixels a side. Each holds nothing, one source or a pair, around its `centres`.

    `apart` is a pair's separation along X, and else 0. `significances` are 0 for an empty cell.
    """

    recording: Recording
    ground: float
    centres: np.ndarray
    apart: np.ndarray
    fluxes: np.ndarray
    significances: np.ndarray


def field(kernel: np.ndarray, width: float, cells: int, ground: float, seed: int) -> Field:
    """Under a PSF of this FWHM. A fifth of the cells are empty, and two fifths hold pairs."""
    rng, depth = np.random.default_rng(seed), [len(kernel)] * (kernel.ndim == 3)
    scene, count = np.zeros((*depth, cells * _PITCH, cells * _PITCH)), cells**2
    centres = (np.indices((cells, cells)).reshape(2, -1).T + 0.5) * _PITCH + rng.uniform(-2, 2, (count, 2))
    kinds = rng.permutation(count) % 5
    significances = 10 ** (1 + 3 * rng.permutation(count) / count) * (kinds > 0)
    apart = width * rng.choice(_SEPARATIONS, count) * (kinds > 2)
    fluxes = significances * (ground / (kernel**2).sum()) ** 0.5
    plane = scene[len(scene) // 2] if depth else scene
    for (y, x), gap, flux in zip(centres, apart, fluxes, strict=True):
        for side in (-0.5, 0.5):
            rows, columns = ((1 - abs(np.arange(len(plane)) - at)).clip(0) for at in (y, x + side * gap))
            plane += np.outer(rows, columns) * flux * (1 if gap else 0.5)
    seen = rng.poisson(signal.fftconvolve(scene, kernel, "same").clip(0) + ground).astype(np.float32)
    return Field(Recording(seen, scene + ground, kernel), ground, centres, apart, fluxes, significances)


def false_detections(image: np.ndarray, case: Field) -> int:
    """Peaks 5 deviations of the input's noise over the ground, more than 3 pixels from every source."""
    is_peak = (ndimage.maximum_filter(image, 3) == image) & (image > case.ground + 5 * case.ground**0.5)
    distances = ndimage.distance_transform_edt(case.recording.truth == case.ground)
    return int((is_peak & (distances > 3)).sum())


def resolved_pairs(image: np.ndarray, case: Field) -> int:
    """By Rayleigh's dip, to three quarters of the fainter source."""
    plane, count = (image if image.ndim == 2 else image[len(image) // 2]) - case.ground, 0
    for (y, x), gap in zip(case.centres[case.apart > 0], case.apart[case.apart > 0], strict=True):
        line = ndimage.map_coordinates(plane, [[y] * 21, x + np.linspace(-1, 1, 21) * gap], order=1)
        count += line[7:14].min() < 0.75 * min(line[:8].max(), line[13:].max())
    return count


def flux_shares(image: np.ndarray, case: Field) -> tuple[np.ndarray, np.ndarray]:
    """Each single source's flux in an aperture, less its ground, over the truth; and its significance."""
    are_single = (case.apart == 0) & (case.fluxes > 0)
    light = image if image.ndim == 2 else image[len(image) // 2 - 4 : len(image) // 2 + 5].sum(0)
    distances = (np.hypot(*(np.indices(light.shape).T - centre).T) for centre in case.centres[are_single])
    found = [(light[far <= _APERTURE] - light[(far > 11) & (far < 15)].mean()).sum() for far in distances]
    return found / case.fluxes[are_single], case.significances[are_single]


def core_share(image: np.ndarray, case: Field) -> float:
    """The median share of a single source's light in its brightest pixel, for those above 100σ."""
    are_bright = (case.apart == 0) & (case.significances >= _DECADES[1][0])
    peaks = ndimage.maximum_filter(image if image.ndim == 2 else image.max(0), 5) - case.ground
    return float(
        np.median(peaks[tuple(np.rint(case.centres[are_bright]).astype(int).T)] / case.fluxes[are_bright])
    )


def _lucy(case: Field, most: int) -> np.ndarray:
    """At the best of doubling counts of iterations, by the error against the truth."""
    seen, kernel, pad = case.recording.seen, case.recording.kernel.astype(np.float32), 8
    inner, counts = (slice(pad, -pad),) * seen.ndim, [most >> shift for shift in range(5) if most >> shift]
    runs = (
        richardson_lucy(np.pad(seen, pad, "reflect"), kernel, count, clip=False)[inner] for count in counts
    )
    return max(runs, key=case.recording.psnr)


def figures(images: list[np.ndarray], cases: list[Field]) -> list[str]:
    pairs = list(zip(images, cases, strict=True))
    shares, significances = np.concatenate([flux_shares(*pair) for pair in pairs], 1)
    groups = (shares[(significances >= low) & (significances < high)] for low, high in _DECADES)
    return [
        str(sum(false_detections(*pair) for pair in pairs)),
        f"{sum(resolved_pairs(*pair) for pair in pairs)} of {sum((case.apart > 0).sum() for case in cases)}",
        f"{np.mean([core_share(*pair) for pair in pairs]):.1%}",
        *(f"{np.median(each) - 1:+.1%}" if len(each) else "" for each in groups),
    ]


def fields(seed: int, is_small: bool) -> dict[str, list[Field]]:
    wide = middle(widefield(1.4, 520, None, _SPACING), (8, 14, 14))
    return {
        "Stars": [
            field(moffat(width, 3), width, 2 if is_small else 12, 200, seed + width) for width in (3, 4)
        ],
        "Beads": [
            field(wide, 2.8, 2 if is_small else 9, 20, seed + at) for at in range(1 if is_small else 4)
        ],
    }


def run(bench: Bench) -> Iterator[Table]:
    rows = []
    for name, cases in fields(FIRST_SEED, bench.quick).items():
        seen = [case.recording.seen for case in cases]
        options = {"prior": "roughness", "spacing": _SPACING, "iterations": 2 if bench.quick else None}
        ours = [bench.deblur(each.recording.seen, each.recording.kernel, **options).image for each in cases]
        results = {
            "input": seen,
            "Richardson–Lucy": [_lucy(case, 2 if bench.quick else 160) for case in cases],
        }
        results["restore"] = ours
        if name == "Stars" and not bench.quick:
            results["restore, `stars`"] = [bench.deblur(each, "stars").image for each in seen]
        rows += [[name, label, *figures(images, cases)] for label, images in results.items()]
    decades = (f"Flux, {low:g} to {high:g}σ" for low, high in _DECADES)
    headings = ["Field", "Picture", "False", "Pairs", "Core", *decades]
    yield Table("Generated sources over three decades", headings, rows)
