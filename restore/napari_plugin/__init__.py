"""A panel for napari. It is a thin skin over `restore.deblur`."""
