"""The error in marking, from replicates."""

import bayeswarp as bw
from bayeswarp.report.finding import Finding
from bayeswarp.report.run import Run


def digitising(run: Run) -> Finding | None:
    if not run.stored.individuals.has_replicates:
        return None
    found = bw.digitising_error(run.fits[-1])
    table = found.drop_vars(["rater_error", "rater"], errors="ignore").to_dataframe()
    lines = [
        f"Digitising error is typically {table.total_error.median():.3g}, and largest at "
        f"landmark {table.total_error.idxmax()} ({table.total_error.max():.3g})."
    ]
    if "rater_error" in found:
        raters = found["rater_error"].to_series().items()
        lines.append(f"By rater: {', '.join(f'{name} {sd:.3g}' for name, sd in raters)}.")
    return Finding(
        "Digitising error",
        lines,
        "Sds on one axis: of one rater marking again, between raters, both together, and of the "
        "real variation between individuals.",
        "digitising-error.csv",
        table,
    )
