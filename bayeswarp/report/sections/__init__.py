"""One file for each analysis. Each gives a `Finding`, or None if the run does not call for it."""

from bayeswarp.report.sections import (
    ancestors,
    asymmetry,
    classification,
    comparison,
    contrasts,
    digitising,
    disparity,
    missing_landmarks,
    modes,
    next_landmarks,
    relatives,
    series,
    terms,
)

# In the order of the page.
SECTIONS = (
    comparison.comparison,
    series.shapes_through_time,
    terms.terms,
    contrasts.contrasts,
    modes.modes,
    digitising.digitising,
    disparity.disparity,
    classification.classification,
    classification.new_specimens,
    asymmetry.asymmetry,
    relatives.relatives,
    ancestors.ancestors,
    missing_landmarks.missing_landmarks,
    next_landmarks.next_landmarks,
)
