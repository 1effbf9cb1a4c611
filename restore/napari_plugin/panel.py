"""Pick a layer, check its optics, and get the result and the residual as new layers."""

import threading
from typing import Any, cast

import napari
import numpy as np
from magicgui.widgets import Container, LineEdit, ProgressBar, PushButton, TextEdit, create_widget
from napari.layers import Image
from napari.qt.threading import create_worker
from qtpy.QtCore import QObject, Signal

import restore
from restore.napari_plugin.layers import guess

_HINT = "widefield:NA,WAVELENGTH or confocal:NA,EXCITATION,EMISSION or moffat:FWHM or stars or a PSF file"
_SPREAD = 5
"""A residual is shown over so many sigmas on either side of 0."""


class _CancelledError(Exception):
    """Raised from the progress callback, which ends the solve."""


class _Relay(QObject):
    """Takes the share that is done from the worker's thread to Qt's."""

    advanced = Signal(float)


class Panel(Container):
    def __init__(self, viewer: "napari.viewer.Viewer") -> None:
        self._viewer, self._cancelled, self._relay = viewer, threading.Event(), _Relay()
        self.layer: Any = create_widget(annotation=Image, label="Layer")
        self.blur = LineEdit(label="PSF", tooltip=f"{_HINT}. Wavelengths are in nm. Part channels with ;")
        self.axes = LineEdit(label="Axes", tooltip="A letter for each, such as ZYX or TZCYX")
        self.spacing = LineEdit(label="Spacing, nm", tooltip="Z,Y,X or Y,X")
        self.start, self.cancel = PushButton(text="Deconvolve"), PushButton(text="Cancel", enabled=False)
        self.progress, self.message = ProgressBar(max=100, label="Done"), TextEdit(label="")
        fields = self.layer, self.blur, self.axes, self.spacing
        super().__init__(widgets=[*fields, self.start, self.cancel, self.progress, self.message])
        self.blur.native.setPlaceholderText("widefield:1.4,520")
        self.message.read_only = True
        cast(Any, self.layer).changed.connect(self._fill)
        self.start.clicked.connect(self._run)
        self.cancel.clicked.connect(lambda: self._cancelled.set())
        self._relay.advanced.connect(lambda share: setattr(self.progress, "value", round(100 * share)))
        # Closing napari would otherwise wait for the solve.
        self.native.destroyed.connect(lambda *_, event=self._cancelled: event.set())

    def _fill(self, layer: Image | None) -> None:
        """A PSF that was typed stays, unless the layer has its own."""
        if layer is not None:
            found = guess(layer)
            self.blur.value = found.blur or self.blur.value
            self.axes.value, self.spacing.value = found.axes, found.spacing

    def _advance(self, share: float) -> None:
        if self._cancelled.is_set():
            raise _CancelledError
        self._relay.advanced.emit(share)

    def _solve(self, data: Any, blur: Any, **options: Any) -> "restore.Result | str":
        """On the worker's thread. Text says why there is no result."""
        try:
            return restore.deblur(
                np.asarray(data), blur, prior="roughness", progress=self._advance, **options
            )
        except _CancelledError:
            return "Cancelled."
        except restore.RestoreError as error:
            return str(error)

    def _run(self) -> None:
        layer, blurs = self.layer.value, [each.strip() for each in self.blur.value.split(";") if each.strip()]
        if layer is None or not blurs:
            self.message.value = "Open an image first." if layer is None else f"Type the PSF: {_HINT}."
            return
        self._cancelled.clear()
        self._set_running(True)
        worker = create_worker(
            self._solve,
            layer.data[0] if layer.multiscale else layer.data,
            blurs if len(blurs) > 1 else blurs[0],
            axes=self.axes.value.strip() or None,
            spacing=self.spacing.value.strip() or None,
        )
        worker.returned.connect(lambda result: self._show(layer, result))
        worker.finished.connect(lambda: self._set_running(False))
        worker.start()

    def _set_running(self, is_running: bool) -> None:
        self.start.enabled, self.cancel.enabled = not is_running, is_running
        if is_running:
            self.progress.value, self.message.value = 0, ""

    def _show(self, layer: Image, result: "restore.Result | str") -> None:
        if isinstance(result, str):
            self.progress.value, self.message.value = 0, result
            return
        keys = "scale", "translate", "rotate", "shear", "affine", "units", "axis_labels"
        place = {key: getattr(layer, key) for key in keys}
        residual = np.nan_to_num(result.residual)
        self._viewer.add_image(
            residual.mean(-1) if layer.rgb else residual,
            name=f"{layer.name} residual",
            contrast_limits=(-_SPREAD, _SPREAD),
            visible=False,
            rgb=False,
            **place,
        )
        facts = {"blur": result.blur, "chi2": result.chi2, "doubtful": result.doubtful, "note": result.note}
        look = {"colormap": layer.colormap, "blending": layer.blending, "rgb": layer.rgb}
        self._viewer.add_image(result.image, name=f"{layer.name} restored", metadata=facts, **place, **look)
        verdict = f"{'Doubtful' if result.doubtful else 'Done'}: chi2 {result.chi2:.3g}"
        self.message.value = "; ".join(filter(None, [verdict, result.note]))
