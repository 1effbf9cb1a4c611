"""The script that refits the first guess."""

import itertools

import pytest

from restore.imaging.solve import first_guess
from restore.imaging.solve.noise_laws import Law
from scripts import fit_first_guess


@pytest.mark.parametrize("name", ["QUICK", "CLOSE"])
def test_an_unmoved_recipe_is_printed_as_the_source_that_makes_it(name):
    recipe = getattr(first_guess, name)
    source = fit_first_guess.as_source(fit_first_guess.moved(recipe, itertools.repeat(0.0)))
    assert eval(source, vars(first_guess) | {"Law": Law}) == recipe


def test_every_move_changes_the_recipe():
    recipe = first_guess.QUICK
    count = 1 + 7 * len(recipe.strides) + 3 * bool(recipe.refit)
    moves = ([0.1 * (place == moved) for place in range(count)] for moved in range(count))
    assert len({fit_first_guess.moved(recipe, iter(each)) for each in moves} - {recipe}) == count
