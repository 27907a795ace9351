"""Distributions, random fields, FORM, sampling and fault trees. Knows nothing of dikes."""
