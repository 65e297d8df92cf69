"""Likelihoods of data, their maxima and their profiles."""
