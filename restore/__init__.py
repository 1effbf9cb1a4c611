"""Turn blurred, noisy images into sharp ones."""

__version__ = "0.1.0"
