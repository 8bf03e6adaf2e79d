"""The Hamiltonian flow of landmarks as differentiable PyTensor operations."""

from bayeswarp.ops import backends as _backends
from bayeswarp.ops.symbolic import flow, flow_jacobian, kernel_matrix

__all__ = ["flow", "flow_jacobian", "kernel_matrix"]

_backends.register()
