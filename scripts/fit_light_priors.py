"""Fit the weight of a prior for amounts of light, and its power of the detail, on generated scenes.

    python -m scripts.fit_light_priors PRIOR [--weights W ...] [--powers P ...] [--deep D] [--guard G]

It prints each pair's gain in dB over the blurred scenes, and then the pair with the best mean.
"""

import argparse
from dataclasses import replace
from itertools import product
from statistics import fmean
from unittest.mock import patch

import numpy as np

import restore
from restore.imaging.operators.widefield import widefield
from restore.imaging.priors.in_light import IN_LIGHT
from scripts.random_volumes import Recording, galaxies, middle, recorded, spot

_SHAPE = (20, 40, 40)
_SPACING = (200, 100, 100)


def scenes() -> dict[str, Recording]:
    """Thin and thick specimens, dim and bright, under two microscopes; and a smooth sky."""
    wide = middle(widefield(1.4, 520, None, _SPACING), (7, 10, 10))
    kernels = {"widefield": wide, "confocal": spot((15, 13, 13), (2.5, 1.6, 1.6))}
    plan = [
        ("filaments", "widefield", 300),
        ("shells", "widefield", 300),
        ("cells", "widefield", 3000),
        ("filaments", "confocal", 30),
        ("shells", "confocal", 300),
        ("cells", "confocal", 300),
    ]
    found = {
        f"{kind} {optics} {photons}": recorded(
            kind, _SHAPE, kernels[optics], photons, seed, goes_on=seed % 2 > 0
        )
        for seed, (kind, optics, photons) in enumerate(plan, 100)
    }
    return found | {"galaxies": galaxies(128, 100)}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("prior", choices=IN_LIGHT)
    parser.add_argument("--weights", type=float, nargs="+", default=[4, 10, 25])
    parser.add_argument("--powers", type=float, nargs="+", default=[0.7, 1.0, 1.3])
    parser.add_argument("--deep", type=float, help="the factor for volumes")
    parser.add_argument("--guard", type=float, help="the least weight away from sources")
    options, means = parser.parse_args(arguments), {}
    # A flat picture takes the other priors in their usual form.
    cases = {
        name: each for name, each in scenes().items() if each.seen.ndim == 3 or options.prior == "roughness"
    }
    prior = IN_LIGHT[options.prior]
    guard = prior.weighting.guard if options.guard is None else options.guard
    deep = prior.weighting.deep if options.deep is None else options.deep
    empty = np.random.default_rng(0).poisson(20, _SHAPE).astype(np.float32)
    print("weight, power:", ", ".join(cases), "; the peak of an empty volume over its input's")
    for weight, power in product(options.weights, options.powers):
        tried = replace(
            prior, weighting=replace(prior.weighting, weight=weight, power=power, deep=deep, guard=guard)
        )
        with patch.dict(IN_LIGHT, {options.prior: tried}):
            kernel = next(iter(cases.values())).kernel
            peak = (
                restore.deblur(empty, kernel, prior=options.prior, spacing=_SPACING).image.max() / empty.max()
            )
            gains = [
                case.psnr(restore.deblur(case.seen, case.kernel, prior=options.prior, spacing=_SPACING).image)
                - case.psnr(case.seen)
                for case in cases.values()
            ]
        means[weight, power] = fmean(gains)
        print(
            f"{weight:g}, {power:g}:",
            *(f"{gain:5.2f}" for gain in gains),
            f"mean {fmean(gains):.2f}; peak {peak:.2f}",
            flush=True,
        )
    print("best: weight {:g}, power {:g}".format(*max(means, key=means.__getitem__)))


if __name__ == "__main__":
    main()
