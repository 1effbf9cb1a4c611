"""Blur that changes over the frame: finding it, from `choice.py`, and undoing it, from `patchwork.py`."""
