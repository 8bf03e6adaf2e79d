"""The Langevin equation linearised about a geodesic, and its Gaussian posterior."""
