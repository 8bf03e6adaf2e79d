"""Where a population's missing landmarks would have been marked."""

import bayeswarp as bw
from bayeswarp.report.finding import Finding, with_sds
from bayeswarp.report.run import Run


def missing_landmarks(run: Run) -> Finding | None:
    if not run.stored.is_population or run.stored.marks.notnull().all():
        return None
    found = bw.impute(run.fits[-1], random_seed=run.seed)
    table = with_sds(found)[found["missing"].values.ravel()]
    return Finding(
        "Missing landmarks",
        [f"Where the {len(table)} missing landmarks would have been marked is in imputed.csv."],
        "Posterior means and sds, in each set's own coordinates.",
        "imputed.csv",
        table,
    )
