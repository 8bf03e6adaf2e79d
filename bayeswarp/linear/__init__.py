"""The small-deformation limit as a Gaussian process: its law, and the search for scales."""
