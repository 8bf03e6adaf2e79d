"""Register many pairs, and place landmarks on many shapes."""

from bayeswarp.batch.registration import register_batch

__all__ = ["register_batch"]
