"""How far the small-deformation limit is from the flow, for the individuals as fitted."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from bayeswarp.conjugate.individuals import Individuals
from bayeswarp.geometry.displacements import across
from bayeswarp.ops.kernels import kernel_index
from bayeswarp.ops.numeric import Scheme

TOO_LARGE = 2.0  # posterior sds: the flow's average would lie outside this fit's 95% interval
_STEPS, _CLOSE_ENOUGH = (1, 2, 4, 8, 16, 32), 0.15  # as a share of the error being measured
_MOST_PAIRS, _FEWEST = 10**7, 32  # beyond these, an even sample of the individuals stands in
_HARDEST = 3  # individuals on which the step count is tried


@dataclass(frozen=True)
class Linearisation:
    average_error: float  # at the worst landmark, in posterior sds
    warp_error: float  # as a share of the displacements, by root mean squares

    @classmethod
    def of(cls, individuals: Individuals, template: ndarray, momenta: ndarray) -> "Linearisation":
        sample = individuals.sample
        momenta = momenta[:: -(-len(momenta) // max(_MOST_PAIRS // len(template) ** 2, _FEWEST))]
        length, straight = sample.scales["length_scale"], across(individuals.gram, momenta)

        def misses(chosen: ndarray | slice, steps: int) -> ndarray:
            scheme = Scheme(kernel_index(sample.kernel), steps)
            ends = scheme.flow(momenta[chosen] / length, template / length)[1] * length
            return sample.tangent(ends - template - straight[chosen])

        hardest = np.argsort((momenta * straight).sum((1, 2)))[-_HARDEST:]
        fine = misses(hardest, _STEPS[0])
        for steps in _STEPS:
            coarse, fine = fine, misses(hardest, 2 * steps)
            if np.linalg.norm(coarse - fine) <= _CLOSE_ENOUGH * np.linalg.norm(fine):
                break
        missed = misses(slice(None), steps)
        return cls(
            float((np.abs(missed.mean(0)) / sample.average_sd).max()),
            float(np.linalg.norm(missed) / (np.linalg.norm(straight) or 1.0)),
        )

    @property
    def figures(self) -> dict[str, float]:
        return {"linearisation_error": self.average_error, "warp_error": self.warp_error}

    @property
    def problems(self) -> list[str]:
        if self.average_error <= TOO_LARGE:
            return []
        return [
            "The deformations are not small: following the flow would change them by "
            f"{self.warp_error:.0%}, and move the average by up to {self.average_error:.2g} "
            "posterior sds. The linear fit still describes the superimposed shapes, but its warps "
            "may fold. For the flow's own average and warps, fit by Laplace or NUTS."
        ]
