"""The priors and the likelihood from which the models are built, for use in your own."""

from bayeswarp.models.likelihood import marking_error
from bayeswarp.models.priors import gibbs_momenta, relaxed_momenta

__all__ = ["gibbs_momenta", "marking_error", "relaxed_momenta"]
