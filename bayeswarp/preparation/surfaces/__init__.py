"""From two shapes without correspondence to a pose, pairs of points and hyperparameters."""
