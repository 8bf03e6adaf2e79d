"""Real data with dense or precise landmarks, on which the posterior is far from Gaussian."""

import numpy as np
from real_data import registrations, study

import bayeswarp as bw

SIMILAR = {"align": "similarity"}


def hand_pair():
    return bw.first_splitting(*study("hands")[[0, 5]], **SIMILAR)


def four_rats():
    rats = study("rats")
    rats = rats[rats.no.isin(np.unique(rats.no)[:4])]
    return bw.langevin_series(rats, times="time", individual="no")


def sections_with_priors():
    return bw.first_splitting(*registrations()[-1], align="affine", scale_priors=True)


CASES = {
    "hand pair": hand_pair,
    "four rats": four_rats,
    "eight hands": lambda: bw.population(study("hands")[:16:2], **SIMILAR),
    "twenty pupfish": lambda: bw.population(study("pupfish")[:40:2], formula="Sex", **SIMILAR),
    "sixteen hands": lambda: bw.population(study("hands")[:16], **SIMILAR),
    "lung pair": lambda: bw.first_splitting(*registrations()[0], align="affine"),
    "sections with priors": sections_with_priors,
}
