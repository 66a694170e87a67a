"""Fitting: the likelihood of data, its maximum and profiles, and draws from the posterior."""
