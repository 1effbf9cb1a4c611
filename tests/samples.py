"""Samples and chores that the tests of files and jobs share."""

import os
from contextlib import contextmanager

import numpy as np
import pytest
import torch

from restore.files.images import read_pages, write_image

QUICK = {"blur": "disk:1", "prior": "tv", "iterations": 1}


def noise(shape, dtype=np.uint8, seed=0):
    values = np.random.default_rng(seed).random(shape)
    if dtype is bool:
        return values > 0.5
    return (values * (np.iinfo(dtype).max if np.issubdtype(dtype, np.integer) else 1)).astype(dtype)


def copy(source, suffix=None):
    target = source.with_name("copy" + (suffix or source.suffix))
    return target, write_image(target, read_pages(source))


@contextmanager
def on_threads(count):
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def lacking(what):
    """A program that CI installs may be missing elsewhere."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"there is no {what}")
