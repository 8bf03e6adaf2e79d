"""Watch chains as they run: say how they are doing, and stop them once they have enough.

The checks fall at lengths that depend on the draws alone, so a seed gives one result at any pace.
"""

import math
from contextlib import ExitStack
from dataclasses import replace
from time import monotonic
from typing import Any

import numpy as np

from bayeswarp.base.fit_options import LEAST_ESS, Options
from bayeswarp.base.messages import log
from bayeswarp.base.progress import SILENT, Progress
from bayeswarp.inference.sampling.chains import Chains
from bayeswarp.inference.sampling.diagnostics import Diagnostics
from bayeswarp.inference.sampling.whitening import Whitened

_DRAWS, _FEWEST = 1000, 100  # for each chain
_MOST_PER_EFFECTIVE_DRAW = 50
_GROWTH = (1.2, 2.0)  # of the length, from one check to the next
# In seconds: before the first look, between looks, before a forecast, and what counts as very long.
_FIRST_LOOK, _BETWEEN_LOOKS, _SETTLING, _VERY_LONG = 0.25, (0.02, 2.0), 15.0, 600.0


def _duration(seconds: float) -> str:
    units = (("hours", 3600), ("minutes", 60), ("seconds", 1))
    name, size = next((each for each in units if seconds >= 2 * each[1]), units[-1])
    return f"{max(seconds / size, 2):.0f} {name}"


class Monitor:
    """With `may_give_up`, a run for an ESS ends at a divergence, as it will be repeated anyway."""

    def __init__(self, whitened: Whitened, options: Options, may_give_up: bool) -> None:
        self.options, self._whitened, self._may_give_up = options, whitened, may_give_up
        self._ess, chains = options.ess or LEAST_ESS, options.chains
        most = _DRAWS if options.ess is None else _MOST_PER_EFFECTIVE_DRAW * self._ess // chains
        self.most = options.draws_or(max(most, _DRAWS))
        self.next_check = min(max(math.ceil(self._ess / chains), _FEWEST), self.most)
        # The largest of many R-hats meets its limit only after some three times the ESS.
        self._foreseen = self.most if options.ess is None else min(4 * self.next_check, self.most)
        self._kept: Chains | None = None
        self._found: Diagnostics | None = None
        self._has_warned, self._stack = False, ExitStack()
        is_watched = options.ess is not None or options.progress.shows_bars
        self.patience = _FIRST_LOOK if is_watched else _BETWEEN_LOOKS[1]
        self.start()

    def __enter__(self) -> "Monitor":
        self._show = self._stack.enter_context(self.options.progress.status())
        return self

    def __exit__(self, *_: Any) -> None:
        self._stack.close()

    def start(self) -> None:
        self._began = monotonic()

    @property
    def kept(self) -> Chains:
        """As the model's own unknowns, with its variables."""
        assert self._kept is not None
        return self._kept

    def take(self, chains: Chains, iterations: int, is_last: bool = False) -> bool:
        """Look at the whitened draws so far, and say whether to stop."""
        options, lengths = self.options, chains.lengths
        length = int(lengths.min()) if len(lengths) == options.chains else 0
        is_checked = options.ess is not None or (options.progress.shows_bars and not is_last)
        while is_checked and self.next_check <= length:
            self._keep(chains, self.next_check, SILENT)
            if self._has_enough() and options.ess is not None:
                return True
            if self.kept.length == self.most:
                break
        if is_last:
            self._keep(chains, min(length, self.most), options.progress)
        else:
            self._report(iterations)
        return is_last

    def interrupt(self, chains: Chains) -> None:
        """Keep the largest rectangle of finished draws."""
        lengths = chains.lengths
        length = max(lengths, key=lambda length: length * (lengths >= length).sum(), default=0)
        if not length:  # still tuning
            raise KeyboardInterrupt from None
        self._kept = None
        self._keep(chains.part(slice(None), lengths >= length), length, self.options.progress)
        self._kept = replace(self.kept, interrupted=True)

    def _keep(self, chains: Chains, length: int, progress: Progress) -> None:
        new = chains.part(slice(self._kept.length if self._kept else 0, length))
        if new.length:
            points = self._whitened.points(new.points.reshape(-1, new.points.shape[-1]), progress)
            new = replace(new, points=points.reshape(new.points.shape))
            self._kept = new.with_variables(self._whitened.density, progress).after(self._kept)

    def _has_enough(self) -> bool:
        kept, hints = self.kept, self._whitened.density.hints
        found = self._found = Diagnostics.of_variables(kept.variables, hints, kept.stats)
        shortfall = found.shortfall(self._ess)
        self.next_check = min(math.ceil(kept.length * np.clip(shortfall, *_GROWTH)), self.most)
        if self.options.ess is not None:
            self._foreseen = int(np.clip(kept.length * shortfall, self.next_check, self.most))
        return shortfall <= 1 or (self._may_give_up and found.divergences > 0)

    def _report(self, iterations: int) -> None:
        options, elapsed = self.options, monotonic() - self._began
        chains, tune, pace = options.chains, options.tuning_draws, elapsed / max(iterations, 1)
        share = iterations / (chains * (tune + self._foreseen))
        left = pace * chains * (tune + self._foreseen) - elapsed
        state = "tuning" if iterations < chains * tune else "sampling"
        if self._found is not None:
            state = f"R-hat {self._found.r_hat:.3f}, ESS {self._found.ess_bulk:.0f}"
        self._show(share, f"NUTS: {state}; about {_duration(left)} left")
        if elapsed > _SETTLING and left > _VERY_LONG and not self._has_warned:
            self._has_warned = True
            log.warning(
                f"At this pace NUTS needs about {_duration(left)} more. Ctrl-C keeps any draws "
                "made after tuning. Fewer landmarks or specimens are quicker, and so is Laplace."
            )
        # A look copies every draw, so looks grow rarer, but one falls where the next check is due.
        due = pace * (chains * (tune + self.next_check) - iterations) if options.ess else np.inf
        longest = max(_BETWEEN_LOOKS[1], elapsed / 10)
        self.patience = float(np.clip(due, max(_BETWEEN_LOOKS[0], elapsed / 20), longest))
