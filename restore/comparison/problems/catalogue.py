"""The problems that `restore compare --problem` knows. Loading this module does not import torch."""

STANDARD = {
    "sparse-recovery": "a LASSO that recovers 20 spikes among 512 entries from 128 noisy measurements",
    "harker-pang": "Harker and Pang's affine variational inequality on the orthant, in 100 unknowns",
    "bilinear-game": "a zero-sum game between two players, each in a box of 50 dimensions",
}
"""Each is drawn from a seed."""

EXAMPLES = {
    "oaurn-1": "linear_in_l2",
    "oaurn-2": "linear_in_sequences",
    "tra-4.2": "three_output_sets",
    "msnm-6.1": "integral_operators",
    "msnm-6.2": "weighted_shift",
    "optimal-control": "optimal_control",
    "omuin-4.3": "quasimonotone_interval",
    "omuin-4.4": "quasimonotone_ball",
    "zczw-4": "fractional_lasso",
}
"""The function in `papers` that builds each. A name is the paper's method and its number for the example."""

IMAGING = "oaurn-4.3", "omuin-4.1"
"""The papers' experiments on pictures, which `comparison.experiments` runs."""

PROBLEMS = (*STANDARD, *EXAMPLES)
