"""The closed-form solver of the population's tangent-space model."""
