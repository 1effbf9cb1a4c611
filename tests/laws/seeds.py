"""The seeds of the property tests: a few, or with RESTORE_SEEDS=100:400 those from 100 to 399."""

import os


def seeds(count, *hard):
    """The first `count`, and `hard` ones that few others are like."""
    if "RESTORE_SEEDS" in os.environ:
        return range(*map(int, os.environ["RESTORE_SEEDS"].split(":")))
    return [*range(count), *hard]
