"""MAP, Laplace and NUTS on any continuous PyMC model, and their comparison."""
