"""Name the outliers and swapped landmarks that were found, and warn of them."""

from collections.abc import Sequence

import xarray as xr

from bayeswarp.base.messages import warn_of_data
from bayeswarp.geometry.landmarks import listed, specimen_titles

USE_MIXTURE = "first_splitting with noise_model='mixture' (--noise-model mixture)"


def name_suspects(
    suspects: Sequence,
    exchanged: Sequence[tuple[int, int]],
    sets: xr.DataArray,
    is_pair: bool,
    is_robust: bool,
) -> list[dict[str, str]]:
    """Label each (set, landmark), and warn of them. A pair cannot say which set is at fault."""
    names, named, places = sets.landmark.values.astype(str).tolist(), [], []
    titles = specimen_titles(sets)
    partners = dict([*exchanged, *((second, first) for first, second in exchanged)])
    for field, index in suspects:
        specimen = "either set" if is_pair else str(sets.specimen.values[field])
        partner = {"exchange_with": names[partners[index]]} if index in partners else {}
        named.append({"specimen": specimen, "landmark": names[index]} | partner)
        places.append(names[index] + ("" if is_pair else f" (set {titles[field]})"))
    if not named:
        return []
    swaps = listed((f"{names[first]} with {names[second]}" for first, second in exchanged), 20)
    remedy = (
        f"Some seem swapped: exchanging {swaps} in one set would mend those. " if exchanged else ""
    )
    advice = (
        "Student-t noise gives them little weight."
        if is_robust
        else "Check them, or pass noise_model='student-t' (--noise-model student-t)."
    )
    warn_of_data(
        "Suspected outliers, far from where the other landmarks put them, worst first: "
        f"{listed(places, 40)}. {remedy}{advice}"
    )
    return named


def name_wrong_matches(
    wrong: Sequence[int], sets: xr.DataArray, is_robust: bool
) -> list[dict[str, str]]:
    """Label a pair's landmarks that disagree with the rest, and warn of them."""
    names = sets.landmark.values.astype(str)[list(wrong)].tolist()
    effect = "Student-t noise gives them little weight" if is_robust else "They distort the warp"
    warn_of_data(
        f"Suspected outliers: {len(names)} of the {sets.sizes['landmark']} matches disagree with "
        f"the rest ({listed(names)}). {effect}. For matches that may be wrong, use {USE_MIXTURE}."
    )
    return [{"specimen": "either set", "landmark": name} for name in names]
