"""Raw camera files, which are read through the optional rawpy and so LibRaw.

`decode` gives the upright mosaic as light, from the sensor's black at 0 to its saturation at 1. `levelled`
makes that ready to solve, and `developed` takes the result, with all three colours, to sRGB.
"""

from restore.files.formats.raw.developing import GAMMA, developed, levelled
from restore.files.formats.raw.reading import decode, demosaiced, is_readable, measure

__all__ = ["GAMMA", "decode", "demosaiced", "developed", "is_readable", "levelled", "measure"]
