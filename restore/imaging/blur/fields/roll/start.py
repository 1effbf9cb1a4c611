"""The start of a curve: the time spent in each pose of a lattice (Whyte et al. 2012), put in order.

Kernels are linear in those times. So their fit is convex, and can grow into any shape, where a curve's would
keep to the shape that it began with.
"""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.blur.fields.roll.motion import Motion, phasors
from restore.imaging.blur.fitting import NormalEquations, Penalties
from restore.imaging.operators.fourier import frequencies

_SPARSITY = 0.04
"""The share of the longest time that the fit takes off every pose, and that one must last. Set by hand."""
_USUAL_ROLL = 0.01
"""In radians. Poses that far out lose twice as much, as bare corners cannot hold a roll back. Set by hand."""
_COUPLING = 0.1
"""ADMM's penalty. Set by hand."""
_STEPS = 15
"""Of ADMM. Set by hand."""
_NEIGHBOURS = 1.5
"""The distance, in pixels, over which poses count as following each other. Set by hand."""
_TIMES = 2048
"""A curve is laid through the poses at so many instants, which is several for the briefest. Set by hand."""
_STIFFNESS = 1e-5
"""The weight of the curve's penalties against its squared distance from those poses. Set by hand."""


def on_lattice(motion: Motion, equations: NormalEquations, places: Tensor) -> Motion:
    """The whole poses near a motion's, and their times, that best solve the regions' normal equations."""
    # In one round the poses may spread by one step of roll, and by two pixels of shift.
    growth, poses = torch.tensor([1, 2, 2]), motion.poses.round().long()
    reaches = poses.abs().amax(1) + growth
    times = torch.zeros((2 * reaches + 1).tolist())
    times.index_put_(tuple(poses + reaches[:, None]), motion.shares, accumulate=True)
    strong = (times > _SPARSITY * times.max()).float()[None]
    support = functional.max_pool3d(strong, (2 * growth + 1).tolist(), 1, growth.tolist())[0]

    like, strength = equations.energy, equations.energy.sqrt()
    rolls = (torch.arange(len(times)) - reaches[0]).to(like)[:, None, None] / motion.radius
    (down, across), (y, x) = frequencies(equations.grid, like), places.to(like).T[..., None, None, None]
    basis = phasors(2 * torch.pi * rolls * (down * x - across * y))
    angles = (rolls - float(motion.poses[0] @ motion.shares) / motion.radius) * motion.factor
    penalties = Penalties(_COUPLING, sparsity=_SPARSITY * (1 + (angles / _USUAL_ROLL) ** 2))
    weights, times, support = strength / strength.sum(), times.to(like), support.to(like)
    times = equations.fit_in_basis(basis, weights, times, support, penalties, _STEPS).kernels.cpu()
    if not (is_lit := times > _SPARSITY * times.max()).any():
        return motion
    anchors, shares = (is_lit.nonzero() - reaches).T.float(), times[is_lit] / times[is_lit].sum()
    still = torch.zeros(len(motion.basis), len(shares))
    return replace(motion, anchors=anchors, basis=still, shares=shares, variance=0)


def curve_through(motion: Motion) -> Motion:
    """The curve through a motion's poses, which lingers where they last long.

    They are put in order by the Fiedler vector of their graph.
    """
    poses, shares = motion.poses.T.double(), motion.shares.double()
    apart = torch.cdist(poses, poses) / _NEIGHBOURS
    # A weak link over any distance keeps the graph in one piece.
    links = ((-apart.square() / 2).exp() + 1e-3 * (-apart).exp()) * (shares * shares[:, None]).sqrt()
    root = links.sum(1).rsqrt()
    order = (torch.linalg.eigh(root * links * root[:, None]).eigenvectors[:, -2:][:, 0] * root).argsort()
    curve = Motion.of_curve(torch.zeros(3, motion.waves), motion.factor, motion.radius, _TIMES)
    instants = (curve.shares.cumsum(0) - curve.shares / 2).double()
    timed = poses[order][torch.searchsorted(shares[order].cumsum(0), instants)].float()
    weighed = curve.basis * curve.shares
    weights = torch.linalg.solve(
        weighed @ curve.basis.T + _STIFFNESS * curve.penalties[0].diag(), weighed @ timed
    )
    return Motion.of_curve(weights.T.contiguous(), motion.factor, motion.radius)
