"""Finding a blur that changes over the frame: a roll, a map of focus or a subject. Start at `choice.py`."""
