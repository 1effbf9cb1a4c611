"""Arrays, tensors and PIL images in; the same kind out."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from restore.arrays.axes import Arrangement
from restore.errors import EmptyError, InputError
from restore.imaging.camera.capture import inpainted
from restore.support.depth import cast, full_scale, highest_float


@dataclass(frozen=True)
class Unpacked:
    """`pixels` is (B, C, H, W) floats on the CPU in the picture's own units, and may share the user's memory.

    `white` is an integer type's full range, and 1 for floats. `repack` gives such pixels the original's kind.
    `precision` is the type to solve in: float64 only for a float64 tensor, as NumPy has it by default.
    `missing` is true where there is no data, and has one channel or all. `highest` is the most that the
    original's type holds, and `widened` repacks as floats.
    """

    pixels: Tensor
    white: float
    repack: Callable[[Tensor], Any]
    precision: torch.dtype = torch.float32
    missing: Tensor | None = None
    arrangement: Arrangement | None = None
    highest: float = math.inf
    widened: Callable[[Tensor], Any] | None = None

    @property
    def frame(self) -> tuple[int, ...]:
        """The size of one picture or volume."""
        return self.arrangement.frame if self.arrangement else tuple(self.pixels.shape[2:])

    def without(self, more: Tensor) -> "Unpacked":
        """With `more` missing, which is (B or 1, C or 1, H, W)."""
        more = more.to(self.pixels.device).expand(len(self.pixels), -1, -1, -1)
        return replace(self, missing=more if self.missing is None else self.missing | more)

    def inpainted(self) -> Tensor:
        """The pixels, with the missing ones continued smoothly from the rest."""
        if self.missing is None:
            return self.pixels
        return torch.stack([inpainted(*pair) for pair in zip(self.pixels, self.missing, strict=True)])


def _channels_first(array: np.ndarray) -> Tensor:
    return torch.from_numpy(np.moveaxis(np.atleast_3d(array), 2, 0).copy())[None]


def _from_masked(array: np.ma.MaskedArray, fill: bool, arrangement: Arrangement | None) -> Unpacked:
    inner = _from_array(np.asarray(array.data), arrangement)

    def repack(pack: Any, pixels: Tensor) -> np.ma.MaskedArray:
        mask = np.ma.nomask if fill else np.ma.getmask(array).copy()
        return np.ma.MaskedArray(pack(pixels), mask, fill_value=array.fill_value)

    marks = np.ma.getmaskarray(array)
    outer = replace(inner, repack=partial(repack, inner.repack), widened=partial(repack, inner.widened))
    return outer.without(
        arrangement.lay(torch.tensor(marks.copy())) if arrangement else _channels_first(marks)
    )


def _from_array(array: np.ndarray, arrangement: Arrangement | None = None) -> Unpacked:
    if array.dtype.kind not in "biuf":
        raise InputError(f"the image has dtype {array.dtype}: pass integers or real numbers")
    if not arrangement and array.ndim not in (2, 3):
        raise InputError(
            f"the array has shape {array.shape}: pass (H, W) or (H, W, C), a batch as a tensor, or its axes"
        )
    if not arrangement and array.ndim == 3 and array.shape[0] <= 4 < array.shape[2]:
        raise InputError(
            f"the array has shape {array.shape}: put its channels last, pass it as a tensor, or give its axes"
        )
    wide = array.dtype.itemsize > (4 if array.dtype.kind == "f" else 2)
    real, laid = (
        np.dtype(float if wide else np.float32),
        arrangement or Arrangement(array.shape, "YXC"[: array.ndim]),
    )
    pixels = torch.from_numpy(np.require(array.transpose(laid.order), real, ["C", "W", "E"])).view(laid.sizes)

    def repack(pixels: Tensor, dtype: np.dtype = array.dtype) -> np.ndarray:
        return np.ascontiguousarray(cast(laid.undo(pixels).cpu().numpy(), dtype))

    white, widened = full_scale(array.dtype), partial(repack, dtype=real)
    highest = (
        white
        if array.dtype.kind in "iu"
        else math.inf
        if array.dtype.kind == "b"
        else float(np.finfo(array.dtype).max)
    )
    return Unpacked(pixels, white, repack, arrangement=arrangement, highest=highest, widened=widened)


def _from_tensor(tensor: Tensor, arrangement: Arrangement | None) -> Unpacked:
    shape, dtype = tuple(tensor.shape), tensor.dtype
    if dtype.is_complex:
        raise InputError(f"the image has dtype {dtype}: pass integers or real numbers")
    if not arrangement and tensor.ndim not in (2, 3, 4):
        raise InputError(f"the tensor has shape {shape}: pass (H, W), (C, H, W) or (B, C, H, W), or its axes")
    if not arrangement and tensor.ndim > 2 and shape[-1] <= 4 < shape[-3]:
        raise InputError(f"the tensor has shape {shape}: put its channels before its rows, as (C, H, W)")
    wide = dtype.itemsize > (4 if dtype.is_floating_point else 2)
    plain = tensor.detach().as_subclass(Tensor)
    # Examining a picture asks hundreds of small questions, for each of which a device would be waited for.
    pixels = plain.cpu().to(torch.float64 if wide else torch.float32).contiguous()
    low, white = (0, 1) if dtype.is_floating_point or dtype == torch.bool else _bounds(dtype)

    def repack(pixels: Tensor, dtype: torch.dtype = dtype) -> Tensor:
        if not dtype.is_floating_point:
            pixels = pixels.round().clamp_(low, highest_float(white))
        elif dtype.itemsize < pixels.dtype.itemsize:
            pixels = pixels.where(
                pixels.isinf(), pixels.clamp(torch.finfo(dtype).min, torch.finfo(dtype).max)
            )
        packed = (
            (arrangement.undo(pixels).contiguous() if arrangement else pixels.reshape(shape))
            .to(dtype)
            .to(tensor.device)
        )
        # Only a user who has imported torchvision can hold one of its tensors.
        tv_tensors = sys.modules.get("torchvision.tv_tensors")
        if tv_tensors and isinstance(tensor, tv_tensors.TVTensor):
            return tv_tensors.wrap(packed, like=tensor)
        return packed

    precision = torch.float64 if dtype == torch.float64 else torch.float32
    pixels = arrangement.lay(pixels) if arrangement else pixels.view((1,) * (4 - tensor.ndim) + shape)
    highest = torch.finfo(dtype).max if dtype.is_floating_point else white
    widened = partial(repack, dtype=pixels.dtype)
    return Unpacked(pixels, white, repack, precision, None, arrangement, highest, widened)


def _bounds(dtype: torch.dtype) -> tuple[int, int]:
    return torch.iinfo(dtype).min, torch.iinfo(dtype).max


def without_hidden_colours(values: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """With the visible colours continued under transparent pixels, some of which an enlargement shows."""
    if alpha.all() or not alpha.any():
        return values
    source = _from_array(values, Arrangement(values.shape, "YXC"[: values.ndim]))
    return np.asarray(source.repack(source.without(_channels_first(alpha == 0)).inpainted()))


def _from_pil(image: Any) -> Unpacked:
    from PIL import Image

    from restore.arrays.pillow import oriented_like

    indexed = image.mode in ("P", "PA")
    direct = image.convert("RGBA" if image.has_transparency_data else "RGB") if indexed else image
    if is_premultiplied := image.mode in ("La", "RGBa"):
        direct = image.convert(image.mode.upper())
    values, alpha = np.asarray(direct), None
    if direct.mode in ("LA", "RGBA"):
        values, alpha = values[..., :-1], values[..., -1]
    inner = _from_array(values)

    def repack(pixels: Tensor) -> Any:
        packed = inner.repack(pixels)
        if alpha is not None:
            packed = np.dstack([packed, alpha])
        result = (
            Image.fromarray(packed) if image.mode == "1" else Image.frombytes(direct.mode, image.size, packed)
        )
        result = result.convert(image.mode) if is_premultiplied else result
        result.info = {
            key: value for key, value in image.info.items() if not indexed or key != "transparency"
        }
        return oriented_like(image, result)

    outer = replace(inner, repack=repack, widened=None)
    return outer if alpha is None else outer.without(_channels_first(alpha == 0))


def unpack(image: Any, fill: bool = False, arrangement: Arrangement | None = None) -> Unpacked:
    """Check a user's image and lay it out for solving.

    A palette image comes back as RGB or RGBA, and a masked array without its mask if it is to be filled.
    """
    pil = sys.modules.get("PIL.Image")
    if isinstance(image, Tensor):
        unpacked = _from_tensor(image, arrangement)
    elif isinstance(image, np.ma.MaskedArray):
        unpacked = _from_masked(image, fill, arrangement)
    elif isinstance(image, np.ndarray):
        unpacked = _from_array(image, arrangement)
    elif pil and isinstance(image, pil.Image):
        unpacked = _from_pil(image)
    else:
        raise InputError(
            f"the image is a {type(image).__name__}: pass a NumPy array, a tensor or a PIL image, "
            "or give file names to restore.deblur_files"
        )
    if unpacked.pixels.numel() == 0:
        raise InputError("the image has no pixels: pass one of at least 1×1")
    if all(bound.isfinite() for bound in torch.aminmax(unpacked.pixels)):
        return unpacked
    is_masked = unpacked.missing is not None and bool(unpacked.missing.all())
    if not (finite := unpacked.pixels.isfinite()).any() and not is_masked:
        raise EmptyError("the image has only NaN or infinite pixels: pass one that holds some data")
    return unpacked.without(~finite)


def laid_like(source: Unpacked, values: Any, name: str) -> Tensor:
    """A user's `values` for each pixel, of shape (H, W) or the picture's own, as (B or 1, C or 1, H, W)."""
    try:
        numbers = (
            values.detach().cpu() if isinstance(values, Tensor) else torch.from_numpy(np.array(values, float))
        )
    except (TypeError, ValueError):
        raise InputError(f"the {name} is not an array of numbers: pass an array or an image file") from None
    shape, wanted = tuple(numbers.shape), source.pixels.shape
    layouts = [numbers[(None,) * (4 - numbers.ndim)]] if 2 <= numbers.ndim <= 4 else []
    if source.arrangement:
        layouts = [source.arrangement.spread(numbers, name)]
    elif numbers.ndim == 3:
        # Channels last, as a whole if they are not the picture's; or one plane for each picture of a batch.
        last = numbers.movedim(2, 0)[None]
        layouts += [last, last.double().abs().amax(1, keepdim=True), numbers[:, None]]
    for each in layouts:
        if each.shape[2:] == wanted[2:] and all(each.shape[axis] in (1, wanted[axis]) for axis in (0, 1)):
            return each
    raise InputError(
        f"the {name} has shape {shape}, but the image has {wanted[2]} rows and {wanted[3]} columns: "
        f"give a {name} of the same size"
    )


def with_mask(source: Unpacked, mask: Any) -> Unpacked:
    """Add a user's mask. True or non-zero is missing."""
    if (marks := laid_like(source, mask, "mask") != 0).all():
        raise EmptyError("the mask covers every pixel: mark only the missing ones, as true or non-zero")
    return source.without(marks)
