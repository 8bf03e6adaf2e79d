"""Who was measured, when, and with which covariates: formulas, predictors and relatives."""
