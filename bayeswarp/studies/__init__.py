"""Answers from a population fit: predicted shapes, contrasts, modes and digitising error."""
