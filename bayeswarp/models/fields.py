"""Linear maps of symbolic fields, which are (..., landmark, axis)."""

from typing import Any

from bayeswarp.models.graph_inputs import built_once


@built_once
def on_landmarks(matrix: Any, fields: Any) -> Any:
    """`matrix @ fields` as one product, whose gradient then holds no matrix for each field."""
    if fields.ndim == 2:
        return matrix @ fields
    rows = fields.mT
    product = rows.reshape((-1, rows.shape[-1])) @ matrix.T
    return product.reshape((*tuple(rows.shape)[:-1], matrix.shape[0])).mT


@built_once
def as_rows(fields: Any) -> Any:
    return fields.reshape((fields.shape[0], -1))


@built_once
def by_rows(matrix: Any, fields: Any) -> Any:
    return (matrix @ as_rows(fields)).reshape((-1, fields.shape[1], fields.shape[2]))


@built_once
def stretched(fields: Any, directions: Any, factors: Any, other_factor: Any) -> Any:
    """By the `factors` along orthonormal flat `directions`, and by the other across them."""
    rows = as_rows(fields)
    along = (rows @ directions.T * (factors - other_factor)) @ directions
    return (other_factor * rows + along).reshape(fields.shape)


@built_once
def asymmetry_times(factor: Any, fields: Any, exchange: Any, reflection: Any) -> Any:
    """The fields with their asymmetric part multiplied, for a mirror given as two matrices."""
    return fields + (factor - 1) / 2 * (fields - on_landmarks(exchange, fields) @ reflection)
