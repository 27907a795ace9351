"""Random fields along the line, on a grid of points.

A `grid.Grid` lays points along some segments. `random_fields.Fields` turns white noise (noise, samples) into the
standard normal values of all variables at those points, and between them. At a distance Δ,

    ρ(Δ) = r + (1 − r)·exp(−(Δ/d)²)

with d the correlation length and r the residual correlation.

>>> import numpy as np
>>> from georel.probability.distributions.parameters import distribution
>>> from georel.probability.fault_trees import event
>>> from georel.probability.fields.random_fields import fields_of
>>> from georel.probability.model import Margin, Model, RandomField, Segment
>>> x = RandomField(distribution("normal", mean=3.0, sd=1.0), correlation_length=50.0)
>>> margins = {"slide": Margin(("x",), lambda values: values["x"])}
>>> model = Model([[Segment("dike", np.array([0.0, 50.0]), event("slide"), margins, {"x": x})]])
>>> fields = fields_of(model)
>>> first, last = fields.block("x", np.array([0, -1])).matrix
>>> round(float(first @ last), 2)  # between the two ends: exp(−1)
0.37
"""
