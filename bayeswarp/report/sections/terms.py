"""What each of a formula's terms explains."""

import bayeswarp as bw
from bayeswarp.report.finding import Finding
from bayeswarp.report.run import Run


def terms(run: Run) -> Finding | None:
    return _table(run, "shape", "Terms", "anova.csv") if run.stored.design.terms else None


def terms_for_size(run: Run) -> Finding | None:
    if (response := run.analyses.response) is None:
        return None
    return _table(run, response, f"Terms, with {response} as the response", "anova-size.csv")


def _table(run: Run, response: str, heading: str, file: str) -> Finding:
    kind, is_shape = run.analyses.anova_type, response == "shape"
    table = bw.anova(run.fits[-1], type=kind, response=response, random_seed=run.seed)
    others = "those above it (type I)" if kind == 1 else "all that do not contain it (type II)"
    return Finding(
        heading,
        [
            f"{'' if is_shape else f'{response} on '}{row.Index}: R² {row.r2:.3f}, p {row.p:.3f}, "
            f"log Bayes factor {row.log_bayes_factor:.1f}."
            for row in table.itertuples()
            if row.df
        ],
        f"Each term is judged after {others}. r2 is its share of the "
        f"{'Procrustes ' * is_shape}sum of squares. A log Bayes factor above 3 is strong evidence "
        "for the term, and below -3 against it. p is the share of 999 permutations of the "
        "residuals with as large a factor.",
        file,
        table,
        leads=is_shape,
    )
