"""Inference for a model whose graph holds a matrix t, with its parameters read from there."""
