"""The seeds of the property tests: a few, or with RESTORE_SEEDS=100:400 those from 100 to 399."""

import os


def seeds(count):
    return range(*map(int, os.environ.get("RESTORE_SEEDS", f"0:{count}").split(":")))
