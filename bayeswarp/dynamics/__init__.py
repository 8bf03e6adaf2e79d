"""The dynamics behind the priors: Langevin paths, exact geodesics and their linearisation."""
