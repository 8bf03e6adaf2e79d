"""The Gaussian chain for a pair of sets."""

import json
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray
from scipy.special import exprel

from bayeswarp.base.checks import check_choice
from bayeswarp.base.errors import FitWarning, InputError
from bayeswarp.base.memory import require_memory
from bayeswarp.base.settings import Settings, is_prior
from bayeswarp.dynamics.bridges import chain_about, replayed_warps
from bayeswarp.dynamics.gibbs import gibbs_spectrum
from bayeswarp.dynamics.linear_chain import LinearChain
from bayeswarp.dynamics.recorded_warps import RecordedWarps
from bayeswarp.geometry.landmarks import as_pair
from bayeswarp.linear.small_deformation import Scales
from bayeswarp.ops.kernels import kernel_index
from bayeswarp.ops.numeric import choose_steps
from bayeswarp.preparation.linearised.geodesic import (
    STEP_AIM,
    ModeFinder,
    flow_tolerance,
    geodesic_for,
    sampled,
)
from bayeswarp.preparation.prepared import Aligned, Prepared
from bayeswarp.results.stored import Stored

DRAWS_CHECKED = 64


def langevin_spectrum(eigenvalues: ndarray, scales: Scales) -> ndarray:
    """The variance of the displacement along each eigenvector of 𝒢, for small deformations."""
    rates, times = scales["dissipation"] * eigenvalues, (np.arange(32)[:, None] + 0.5) / 64
    kicks = ((times * exprel(-rates * times)) ** 2).mean(0) * eigenvalues * rates
    return (
        exprel(-rates / 2) ** 2 * gibbs_spectrum(eigenvalues, scales) + 2 * kicks / scales["beta"]
    )


@dataclass(frozen=True)
class Linearised:
    """What the model and its closed-form posterior share."""

    prepared: Prepared
    chain: LinearChain
    about: str

    @classmethod
    def of(
        cls,
        reference: Any,
        target: Any,
        about: str | None,
        settings: Settings,
        find_mode: ModeFinder,
    ) -> "Linearised":
        if about is not None:
            check_choice("about", about, ("match", "mode"))
        for name in ("length_scale", "beta", "dissipation", "nugget"):
            if is_prior(getattr(settings, name)):
                raise InputError(
                    f"{name} fixes the linearisation, so it cannot have a prior here. Give a "
                    "number, leave it out to have it estimated, or use bw.second_splitting."
                )
        if settings.scale_priors:
            raise InputError(
                "The scales fix the linearisation, so scale_priors (--scale-priors) cannot be used "
                "here. bw.langevin and bw.second_splitting take it."
            )
        settings.refuse_noise_by_axis("linearised_langevin")
        aligned = Aligned.of(as_pair(reference, target), settings, is_pair=True)
        require_memory(100 * aligned.working.size**2, "The linearised model")
        prepared = replace(Prepared.of(aligned, langevin_spectrum), counts_copies_once=False)
        found = prepared.estimate
        geodesic, about = geodesic_for(prepared, about, find_mode)
        states, error = sampled(geodesic, prepared)
        steps = len(states) - 1
        require_memory(5 * steps * states[0].size ** 2, f"The linearised model with {steps} steps")
        if not error <= 5 * STEP_AIM:
            warnings.warn(
                f"Too few time steps: with steps={steps} the integration error reaches "
                f"{error:.2g} noise sds. Give more steps.",
                FitWarning,
                stacklevel=3,
            )
        tolerance, kernel = flow_tolerance(found.scales) / (2 * steps), kernel_index(found.kernel)
        substeps = choose_steps(states[:, 0] / (2 * steps), states[:, 1], tolerance, kernel)
        states = states * found.scales["length_scale"]
        chain = chain_about(states, found.scales, found.kernel, settings.integrator, substeps)
        return cls(prepared, chain, about)

    @property
    def length_scale(self) -> float:
        return self.prepared.estimate.scales["length_scale"]

    @property
    def midpoint(self) -> ndarray:
        return self.length_scale * self.chain.geodesic[self.chain.middle, 1]

    def inconsistency(self, warps: RecordedWarps, noise: float) -> tuple[float, list[str]]:
        """The rms distance from Φ(q(0)) to q(1) in the target's noise sds; warns if above one."""
        distances = warps[:: -(-len(warps) // DRAWS_CHECKED)].inconsistency()
        unit = noise * self.prepared.marked_noise[1]
        figure = float(np.sqrt(((distances / unit) ** 2).mean() / self.midpoint.shape[1]))
        if figure <= 1:
            return figure, []
        message = (
            f"The linearisation is inconsistent: the warps miss their own landmarks by "
            f"{figure:.2g} noise sds. `start` and `end` stand, but for warps use a larger beta or "
            "nugget, a smaller dissipation, or bw.first_splitting."
        )
        warnings.warn(message, FitWarning, stacklevel=4)
        return figure, [message]

    def note_inconsistency(self, fit: Stored) -> None:
        warps = replayed_warps(fit, self.chain)
        figure, notes = self.inconsistency(warps, float(fit.scales.noise.mean))
        notes = fit.diagnostics.notes + notes
        fit.groups["posterior"].attrs |= {"inconsistency": figure, "notes": json.dumps(notes)}
