"""Use the panel in a real napari, as a user would. test_panel.py runs this on a virtual screen."""

import sys
import time
from pathlib import Path

import napari
import numpy as np
from qtpy.QtWidgets import QApplication

import restore
from tests.science.instruments import write_nd2

OPTICS = {"blur": "widefield:1.2,520", "axes": "ZYX", "spacing": (300, 130, 130)}


def wait(until):
    deadline = time.monotonic() + 120
    while not until():
        assert time.monotonic() < deadline
        QApplication.processEvents()
        time.sleep(0.01)


def run(panel):
    panel.start.native.click()
    wait(lambda: panel.start.enabled)
    return panel.message.value


def main(folder):
    scene = np.full((10, 48, 48), 20.0)
    scene[5, 24, 8:40] = 3000
    stack = np.random.default_rng(0).poisson(restore.blur(scene, **OPTICS)).astype(np.uint16)
    viewer = napari.Viewer()
    _, panel = viewer.window.add_plugin_dock_widget("restore-deblur", "Deconvolve")
    assert "Open an image" in run(panel)

    viewer.add_image(stack, name="cell", scale=(0.3, 0.13, 0.13), units="um", colormap="green")
    assert (panel.axes.value, panel.spacing.value) == ("ZYX", "300,130,130")
    assert "Type the PSF" in run(panel)
    panel.blur.value = "widefield:1.2"
    assert "write widefield:NA,WAVELENGTH" in run(panel) and len(viewer.layers) == 1

    panel.blur.value, shares = OPTICS["blur"], []
    panel.progress.changed.connect(shares.append)
    assert run(panel).startswith("Done: chi2")
    expected, result = restore.deblur(stack, **OPTICS), viewer.layers["cell restored"]
    np.testing.assert_allclose(result.data, expected.image, atol=1)
    np.testing.assert_allclose(viewer.layers["cell residual"].data, expected.residual, atol=0.05)
    assert tuple(result.scale) == (0.3, 0.13, 0.13) and result.colormap.name == "green"
    assert shares == sorted(shares) and len(shares) > 3 and shares[-1] == 100
    viewer.window.screenshot(folder / "napari.png", flash=False)

    panel.layer.value = viewer.add_image(np.tile(stack, (6, 1, 2, 2)), scale=(1, 0.3, 0.13, 0.13))
    panel.start.native.click()
    wait(lambda: panel.progress.value > 0)
    panel.cancel.native.click()
    wait(lambda: panel.start.enabled)
    assert panel.message.value == "Cancelled." and len(viewer.layers) == 4

    write_nd2(folder / "two.nd2", np.stack([stack, stack], 1))
    restore.deblur_files(folder / "two.nd2", folder / "two.ome.tif", blur="none")
    (panel.layer.value,) = viewer.open(folder / "two.ome.tif", plugin="napari")
    assert panel.blur.value == "widefield:1.2,460,1.333; widefield:1.2,610,1.333"
    assert (panel.axes.value, panel.spacing.value) == ("CZYX", "300,130,130")
    assert "chi2" in run(panel) and viewer.layers[-1].data.shape == (2, *stack.shape)
    viewer.close()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
