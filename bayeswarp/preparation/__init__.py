"""From marks to a model's inputs: alignment, sliding, outliers and starting points."""
