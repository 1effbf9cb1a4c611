"""Merge the frames of a burst: one is restored alone, and the others improve on that."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor
from torch.nn import functional

from restore.arrays.deblurring import Progress, deblur_many, estimated
from restore.arrays.devices import CPU, plain_torch
from restore.arrays.gathering import repacked, with_draws
from restore.arrays.given import check
from restore.arrays.result import UNCHANGED, Result
from restore.bursts.first_frame import LEAST_REACH, Start, first_frame
from restore.bursts.frames import Burst, Frames
from restore.imaging.assessment.fit import MISFIT
from restore.imaging.blur.burst.aligning import Aligned, affine_map, pyramid
from restore.imaging.blur.burst.fitting import WHOLE, fitted_kernel
from restore.imaging.blur.burst.joining import Joint, noise_of_frame
from restore.imaging.blur.burst.predicting import Predictor
from restore.imaging.camera.capture import either, inpainted
from restore.imaging.camera.curves import Curve
from restore.imaging.operators.kernels import enlarged_kernel, extents, reduced_kernel
from restore.imaging.operators.sampling import enlarged
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.windows import box_mean
from restore.options import LINEAR_PRIORS, Options
from restore.psf.grid import trimmed
from restore.psf.kinds import BlurKind
from restore.psf.sampled import Sampled

_ROUNDS = 3
"""How often the scene and the kernels are improved in turn. Set by hand."""
_CAMERA = 0.5
"""From this mark of a camera's processing, from 0 to 1, the kernels count as approximate. Set by hand."""
_MISFIT = 0.2
"""The kernels' errors count as this share of one frame's noise, however many frames there are."""
_ALIASING = 0.01
"""Sharp frames differ by this share of their contrast without any noise. Only what exceeds it is removed."""

Report = Callable[[float], object]


def _plain(options: Options) -> Options:
    """For the scene itself, at the frames' size."""
    return replace(options, scale=1, strength=1.0, grain=0.0, resolution=0.0, draws=None)


class _Merger:
    """The scene and the frames' kernels, improved in turn. The `first` frame gives the geometry."""

    def __init__(self, frames: Frames, kept: list[int], start: Start) -> None:
        self.frames, self.others = frames, [index for index in kept if index != start.index]
        self.first, self.window, self.alone = frames.capture(start.index), start.window, start.result
        self.recorded = partial(frames.as_recorded, start.index)
        # Under a known blur that varies, the frames are joined as if the first were sharp, then restored.
        self.varies = start.is_known and self.alone.grid is not None
        self.curve, self.is_sharp = Curve(start.gamma), start.is_known and (self.varies or not start.has_blur)
        inside = self.first.part(*self.window).values
        scale = self.alone.image.shape[1] // inside.shape[1]
        self.guide = inside if self.is_sharp else functional.avg_pool2d(self.alone.image, scale)
        of_channels = self.alone.kernel.double().view(-1, *self.alone.kernel.shape[-2:])
        kernel = torch.from_numpy(reduced_kernel(of_channels.mean(0).numpy(), scale))
        self.reach = min(max(LEAST_REACH, max(kernel.shape) // 2 + 8), min(self.guide.shape[1:]) // 5)
        self.kernel = torch.ones(1, 1) if self.is_sharp else kernel.float() if start.is_known else None
        # In a measurement, nothing that one frame alone shows is a subject.
        is_measured = self.alone.prior == LINEAR_PRIORS[0]
        self.thickest = None if is_measured else 2 + round(extents(kernel.numpy())[0] / 4)
        # A real camera's blur changes over the frame, an error that no number of frames averages out.
        self.is_approximate = self.first.spectra.noise(kernel).camera > _CAMERA
        self.fixed, self.maps = pyramid(self.first.values), dict[int, Tensor]()
        self.noise, self.noises = noise_of_frame(self.first), dict[int, float]()
        self.unseen: Tensor | None = None

    def _solved(self, picture: Tensor, kernel: Kernel, noise: float, choices: Options) -> Result:
        kernel = kernel if choices.scale == 1 else enlarged_kernel(kernel, choices.scale)
        sensor = {"noise": noise, "noise_model": self.alone.noise_model, "gamma": self.curve.gamma}
        choices = replace(choices, blur=Sampled(kernel), region=None, **sensor)  # type: ignore[arg-type]
        given = check(*self.recorded(picture, choices))
        given = replace(
            given, known=[replace(given.known[0], is_approximate=self.is_approximate and not self.is_sharp)]
        )
        return deblur_many([estimated(given, CPU)], given.options)[0]

    def _merged(self, joint: Joint, choices: Options) -> Result:
        noise = self.alone.noise
        # In one sharp frame, detail passes for noise. A mosaic is solved even so, and has its measure.
        if self.is_sharp and self.alone.status == UNCHANGED:
            noise = math.sqrt(
                max(min(noise, joint.noise) ** 2 - (_ALIASING * self.first.tones.contrast) ** 2, 0)
            )
        share = min(math.hypot(joint.evidence**-0.5, _MISFIT), 1)
        return self._solved(*joint.picture(), noise * share, choices)

    def _whole_scene(self, choices: Options) -> Tensor:
        """The guide if that is all of it, and else the first frame under the kernel that the guide shows."""
        if self.window == WHOLE or self.is_sharp:
            return self.first.values if self.is_sharp else self.guide
        if (kernel := self.kernel) is None:
            pair = self.guide, self.first.part(*self.window).values
            scene, frame = (self.curve.light(each).mean(0) for each in pair)
            kernel = fitted_kernel(scene, frame, torch.ones_like(frame), self.reach, self.alone.noise)
        return self._solved(
            self.first.values, trimmed(kernel.double().numpy()), self.alone.noise, choices
        ).image

    def _predictor(self, scene: Tensor) -> Predictor:
        window = self.window if scene.shape == self.first.values.shape else WHOLE
        return Predictor(scene, self.guide, window, self.reach, self.curve, self.alone.noise, self.is_sharp)

    def _joint(self, scene: Tensor, report: Report = lambda _: None) -> Joint:
        """Of all frames, under a `scene` that is the whole or only the window."""
        is_whole, predictor = scene.shape == self.first.values.shape, self._predictor(scene)
        part = WHOLE if is_whole else self.window
        joint = Joint(predictor, Aligned.of(self.first, torch.eye(2, 3), part), self.kernel, self.noise)
        for done, index in enumerate(self.others, 1):
            frame = self.frames.capture(index, self.first.values.shape[1:])
            if is_new := index not in self.maps:
                self.maps[index] = affine_map(self.fixed, pyramid(frame.values))
                self.noises[index] = noise_of_frame(frame)
            for _ in range(1 + is_new) if is_whole else ():
                self.maps[index] = predictor.realigned(frame, self.maps[index])
            joint.add(Aligned.of(frame, self.maps[index], part), self.noises[index])
            report(done / (len(self.others) + 1))
        return joint

    def _mended_joint(self, scene: Tensor, choices: Options, report: Report) -> Joint:
        """The first time that it is whole, the other frames fill the first one's gaps and trails."""
        joint = self._joint(scene, report)
        if self.unseen is not None or scene.shape != self.first.values.shape:
            return joint
        self.unseen = joint.dissent.unseen()
        if (trails := joint.dissent.transients(self.thickest)).any():
            self.first = replace(self.first, missing=either(self.first.missing, trails))
            joint = self._joint(scene := inpainted(scene, trails))
        if (gaps := self.first.missing) is not None and (gaps & ~self.unseen).any():
            filled = joint.picture()[0] if self.is_sharp else self._merged(joint, _plain(choices)).image
            joint = self._joint(filled.where(gaps, scene))
        return joint

    def _held_to_first(self, joint: Joint, choices: Options) -> Result:
        """Where the merge does not explain the first frame, or adds little to it, that frame's own result."""
        assert self.kernel is not None
        merged, alone, variance = self._merged(joint, _plain(choices)), self.alone, torch.ones(())
        if alone.noise_model == "poisson":
            variance = (
                box_mean(self.first.values, 1, "replicate").clamp_min(self.first.tones.middle).abs() + 1e-20
            )
        first = Aligned.of(self.first, torch.eye(2, 3), WHOLE)
        share = self._predictor(merged.image).explains(first, self.kernel, variance) * (
            1 - joint.evidence**-1.5
        )
        share = enlarged(share.maximum(1 - first.seen), choices.scale)
        is_plain = (choices.scale, choices.strength, choices.grain, choices.resolution or 0) == (1, 1, 0, 0)
        is_plain = is_plain and not choices.draws
        if not is_plain:
            merged = self._merged(joint, choices)
        if not is_plain or self.window != WHOLE or alone.image.shape != merged.image.shape:
            image, own = self.recorded(self.first.values, replace(choices, mask=self.first.missing))
            (alone,) = deblur_many([image], own)
        draws = None if merged.draws is None else alone.draws.lerp(merged.draws, share)
        return replace(merged, image=alone.image.lerp(merged.image, share), draws=draws)

    def run(self, choices: Options, progress: Report) -> Result:
        """Under a known kernel one round is enough. In more, a frame's kernel would come to fit its noise."""
        rounds, plain = _ROUNDS if self.kernel is None else 1, _plain(choices)

        def report(turn: int, share: float) -> None:
            progress((turn + share) / rounds)

        for turn in range(rounds - 1):
            self.guide = self._merged(
                self._mended_joint(self.guide, plain, partial(report, turn)), plain
            ).image
        joint = self._mended_joint(self._whole_scene(plain), plain, partial(report, rounds - 1))
        if self.varies:
            image, own = self.recorded(joint.picture()[0], choices)
            return deblur_many([image], own)[0]
        is_held = self.kernel is not None and self.alone.status != UNCHANGED
        return self._held_to_first(joint, choices) if is_held else self._merged(joint, choices)


@torch.no_grad()
@plain_torch()
def merge_burst(burst: Burst, options: Options, progress: Progress | None = None) -> tuple[Result, int]:
    """The result, and the number of the frame whose geometry and kind it has."""
    with closing(Frames(burst, options)) as frames:
        kept, notes = (survey := frames.survey()).kept, survey.notes
        if len(kept) == 1:
            image, stated = burst.read(kept[0])
            alone = deblur_many([image], replace(options, **stated), progress)[0]
            return replace(alone, note="; ".join(filter(None, [*notes, alone.note]))), kept[0]
        bare = burst.given(kept[0], options).options
        bare = replace(
            bare,
            mask=None,
            variance=None,
            mosaic=None,
            dtype=None,
            axes=None,
            fill=True,
            dark=None,
            flat=None,
        )
        start = first_frame(frames, survey, replace(_plain(bare), scale=options.scale))
        bare = replace(bare, resolution=start.resolution) if bare.resolution is None else bare
        result = (merger := _Merger(frames, kept, start)).run(bare, progress or (lambda _: None))
    anchor = burst.given(start.index, options)
    pixels = (result.image[None] * anchor.source.white).to(anchor.source.pixels)
    if not options.fill and merger.unseen is not None:  # What no frame saw comes back as it went in.
        before, unseen = (enlarged(each, options.scale) for each in (anchor.source.pixels, merger.unseen))
        pixels = before.where(unseen, pixels)
    image, note = repacked(pixels, anchor)
    misfits = [each for each in result.note.split("; ") if each.startswith(MISFIT)]
    if result.draws is not None:
        result = with_draws(result, result.draws[:, None] * anchor.source.white, anchor)
    if progress:
        progress(1.0)
    return replace(
        result,
        image=image,
        kernel=result.kernel if isinstance(image, Tensor) else result.kernel.double().numpy(),
        status="converged" if result.status == UNCHANGED else result.status,
        doubtful=bool(misfits),
        residual=None,
        kind=BlurKind.BURST,
        blur=f"of {len(kept)} frames",
        note="; ".join(filter(None, [*notes, *misfits, note])),
    ), start.index
