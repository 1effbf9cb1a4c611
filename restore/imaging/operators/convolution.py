"""Blur as a linear operator with an exact adjoint."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.nn import functional

from restore.imaging.operators.base import REGULAR, Grid, Operator, StructuredComposition, require_shape
from restore.imaging.operators.fourier import fast_size, laplacian, power, transfer
from restore.imaging.operators.kernels import normalise, stack
from restore.imaging.operators.windows import ramped
from restore.options import BOUNDARIES, check_choice

SMOOTHING = 0.1
"""The weight on ‖∇x‖² in the rough inverse: enough that neither noise nor a wrong border rings."""


class _kept(cached_property[Tensor]):
    """Cached, unless the kernel is being learned: then it changes, and each use needs a graph of its own."""

    def __get__(self, blur: Any, owner: Any = None) -> Any:
        is_fixed = blur is None or blur.learned is None
        return super().__get__(blur, owner) if is_fixed else self.func(blur)


class Convolution(Operator):
    """True convolution by FFT, from a periodic `canvas` onto the `frame` that the camera saw.

    With `boundary="periodic"` the two are the same. With `"unknown"` the frame is the canvas's top left
    corner, and the margin below and to the right of it, which wraps around to the other two sides, holds the
    scene that lay just outside the picture. It is `slack` wider than the kernel needs, and at least `margin`.
    The canvas's sides are then multiples of `step`. A `frame` of three sides is a volume.

    With a `cell`, a flat frame lies in the middle instead, at a `corner` that is a multiple of it. Along a
    `shared` axis the margin is half as wide, so that the same pixels stand for what lay beyond either edge.
    That suits a kernel whose outskirts are faint. Gradients reach a kernel that requires them.

    >>> blur = Convolution(torch.ones(5, 5), (40, 40))
    >>> blur.canvas, blur(torch.ones(1, 1, *blur.canvas)).shape[-2:]
    ((48, 48), torch.Size([40, 40]))
    """

    inner_iterations = REGULAR

    def __init__(
        self,
        kernel: ArrayLike | Tensor,
        frame: tuple[int, ...],
        boundary: str = "unknown",
        *,
        margin: int = 6,
        slack: int = 0,
        step: int = 2,
        shared: tuple[int, ...] = (),
        cell: int = 0,
        dtype: torch.dtype = torch.float32,
        device: torch.device | str = "cpu",
    ) -> None:
        check_choice("boundary", boundary, BOUNDARIES)
        weights = normalise(kernel, len(frame))
        self.kernel = torch.tensor(weights, dtype=dtype, device=device)
        self.learned = kernel if isinstance(kernel, Tensor) and kernel.requires_grad else None
        self.gain = float(abs(weights).sum())
        """A bound on the operator's norm: 1 unless the kernel has negative weights."""
        self.is_mean, self.members = self.gain <= 1 + 1e-9, tuple[Convolution, ...]()
        self.frame: tuple[Any, ...] = tuple(frame)
        self.canvas, self.corner = self.frame, (0,) * len(self.frame)
        if boundary == "unknown":
            reaches = [weights.shape[at] // 2 if at in shared else weights.shape[at] - 1 for at in self.axes]
            self.canvas = tuple(
                fast_size(length + max(reach + slack, margin), step)
                for length, reach in zip(frame, reaches, strict=True)
            )
        if cell:
            margins = (total - length for total, length in zip(self.canvas, frame, strict=True))
            self.corner = tuple(cell * round(each / (2 * cell)) for each in margins)

    @property
    def domain(self) -> Grid:  # type: ignore[override]
        return self.canvas

    @property
    def codomain(self) -> Grid:  # type: ignore[override]
        return self.frame

    @classmethod
    def joined(cls, members: Sequence["Convolution"]) -> "Convolution":
        """Flat blurs on one canvas as one, which gives each sample of (B, C, H, W) a kernel of its own."""
        first = members[0]
        if all(member is first for member in members):
            return first
        joined = cls([[1.0]], first.frame, "periodic")
        joined.kernel, joined.canvas = stack([member.kernel for member in members])[:, None], first.canvas
        joined.corner = first.corner
        joined.gain, joined.members = max(member.gain for member in members), tuple(members)
        return joined

    def of_samples(self, count: int) -> Sequence["Convolution"]:
        """The blur that each of so many samples has."""
        return self.members or [self] * count

    @property
    def weights(self) -> Tensor:
        """The `kernel`, through which gradients reach one that is learned."""
        if self.learned is None:
            return self.kernel
        return (self.learned / self.learned.sum()).reshape(self.kernel.shape).to(self.kernel)

    @_kept
    def transfer(self) -> Tensor:
        return transfer(self.weights, self.canvas)

    @_kept
    def mirrored(self) -> Tensor:
        return self.transfer.conj().resolve_conj()

    @_kept
    def power(self) -> Tensor:
        """|K̂|², the share of each frequency's power that the blur passes."""
        return power(self.transfer)

    def apply(self, scene: Tensor) -> Tensor:
        require_shape(scene, self.canvas, "the convolution")
        return self.apply_spectrum(torch.fft.rfftn(scene, dim=self.axes))

    def apply_spectrum(self, spectrum: Tensor) -> Tensor:
        spectrum = spectrum * self.transfer
        if len(self.axes) < 3:
            return self.crop(self._pixels(spectrum))
        for axis in (-3, -2):  # Lines outside the frame need no transform.
            spectrum = torch.fft.ifft(spectrum, dim=axis).narrow(axis, 0, self.frame[axis])
        return torch.fft.irfft(spectrum, self.canvas[2])[..., : self.frame[2]]

    def _pixels(self, spectrum: Tensor) -> Tensor:
        return torch.fft.irfftn(spectrum, self.canvas, self.axes)

    def around(self, scene: Tensor, adjoint: bool = False) -> Tensor:
        """The blur, or its adjoint, from the whole canvas onto the whole canvas."""
        spectrum = torch.fft.rfftn(scene, dim=self.axes).mul_(self.mirrored if adjoint else self.transfer)
        return self._pixels(spectrum)

    def adjoint(self, image: Tensor) -> Tensor:
        require_shape(image, self.frame, "the convolution's adjoint")
        return self._pixels(self.adjoint_spectrum(image))

    def adjoint_spectrum(self, data: Tensor) -> Tensor:
        if len(self.axes) < 3:
            spectrum = torch.fft.rfftn(data if self.frame == self.canvas else self.embed(data), dim=self.axes)
        else:  # Lines of zeros need no transform.
            spectrum = torch.fft.rfft(data, self.canvas[2])
            spectrum = torch.fft.fft(torch.fft.fft(spectrum, self.canvas[1], -2), self.canvas[0], -3)
        return spectrum.mul_(self.mirrored)

    def gram(self, covariance: Tensor, grid: Grid) -> Tensor | None:
        return covariance * self.power if grid == self.canvas else None

    def rough_inverse(self, data: Tensor) -> Tensor | None:
        if len(self.canvas) != 2:
            return None
        wiener = self.mirrored / (self.power + SMOOTHING * laplacian(self.canvas, data))
        return torch.fft.irfft2(torch.fft.rfft2(self.extend(data)) * wiener, self.canvas)

    def crop(self, scene: Tensor) -> Tensor:
        inside: Any = (..., *(slice(at, at + n) for at, n in zip(self.corner, self.frame, strict=True)))
        return scene[inside]

    def embed(self, image: Tensor) -> Tensor:
        """The frame on a canvas of zeros."""
        margins = [
            n
            for axis in self.axes[::-1]
            for n in (self.corner[axis], self.canvas[axis] - self.frame[axis] - self.corner[axis])
        ]
        return functional.pad(image, margins)

    def extend(self, image: Tensor) -> Tensor:
        """The frame on a canvas whose margin ramps from each edge to the opposite one."""
        canvas = ramped(image, self.canvas[-2:])
        if len(self.canvas) == 3:
            canvas = ramped(canvas.movedim(-3, -1), (self.canvas[2], self.canvas[0])).movedim(-1, -3)
        return canvas.roll(self.corner, self.axes) if any(self.corner) else canvas


def blur_and_picture(operator: Operator, data: Tensor) -> tuple[Convolution, Tensor] | None:
    """The convolution that an operator begins with, if any, and its output as far as the data show that."""
    picture: Tensor | None = data
    while isinstance(operator, StructuredComposition) and picture is not None:
        picture, operator = operator.outer.rough_inverse(picture), operator.inner
    return (operator, picture) if isinstance(operator, Convolution) and picture is not None else None


def blur_image(image: Tensor, blur: Convolution) -> Tensor:
    """Blur a frame at the same size. An unknown border has the picture mirrored across it."""
    scene = image
    for axis in blur.axes if blur.canvas != blur.frame else ():
        length, total, before = blur.frame[axis], blur.canvas[axis], (blur.kernel.shape[axis] - 1) // 2
        place = (torch.arange(total, device=image.device) + before) % total - before
        place %= 2 * length
        scene = scene.index_select(axis, torch.minimum(place, 2 * length - 1 - place))
    if not blur.is_mean:
        return blur(scene)
    # A mean cannot leave the range, but the FFT's rounding can, and counts must not turn negative.
    return blur(scene).clamp(image.amin(blur.axes, keepdim=True), image.amax(blur.axes, keepdim=True))
