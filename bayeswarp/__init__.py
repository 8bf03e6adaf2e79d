"""Bayesian landmark registration and shape averaging."""
