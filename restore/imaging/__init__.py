"""From a tensor to a sharper tensor. Knows no files and no containers. Start at `pipeline`."""
