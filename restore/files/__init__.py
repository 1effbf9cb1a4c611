"""Images and kernels on disk, with their metadata. Nothing here knows of solvers or torch."""
