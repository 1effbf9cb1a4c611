"""The default limit on an image's size, apart so that the command line can show it without NumPy."""

MAX_MEGAPIXELS = 120.0
