"""The script that refits the sharp start."""

import itertools

from PIL import Image

from restore.imaging.solve import sharp_start
from restore.imaging.solve.sharp_start import RECIPE
from scripts import fit_sharp_start
from tests.pictures import astronaut, to_bytes


def test_an_unmoved_recipe_is_printed_as_the_source_that_makes_it():
    source = fit_sharp_start.as_source(fit_sharp_start.moved(RECIPE, itertools.repeat(0.0)))
    assert eval(source, vars(sharp_start).copy()) == RECIPE


def test_every_move_changes_the_recipe():
    count = fit_sharp_start.MOVES
    moves = ([0.1 * (place == moved) for place in range(count)] for moved in range(count))
    assert len({fit_sharp_start.moved(RECIPE, iter(each)) for each in moves} - {RECIPE}) == count


def test_a_fit_gains_on_its_own_cases(tmp_path, capsys):
    Image.fromarray(to_bytes(astronaut(128))).save(tmp_path / "one.png")
    fit_sharp_start.main([str(tmp_path), "--pictures=1", "--side=64", "--steps=2"])
    assert float(capsys.readouterr().out.partition("# ")[2].split()[0]) > 0
