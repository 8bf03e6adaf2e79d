"""What each of a formula's terms explains."""

import bayeswarp as bw
from bayeswarp.report.finding import Finding
from bayeswarp.report.run import Run


def terms(run: Run) -> Finding | None:
    if not run.stored.design.terms:
        return None
    table = bw.anova(run.fits[-1], random_seed=run.seed)
    return Finding(
        "Terms",
        [
            f"{row.Index}: R² {row.r2:.3f}, p {row.p:.3f}, "
            f"log Bayes factor {row.log_bayes_factor:.1f}."
            for row in table.itertuples()
        ],
        "Each term is judged after those above it. r2 is its share of the Procrustes sum of "
        "squares. A log Bayes factor above 3 is strong evidence for the term, and below -3 against "
        "it. p is the share of 999 permutations of the residuals with as large a factor.",
        "anova.csv",
        table,
    )
