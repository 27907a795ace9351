"""Classes of probability, and probabilities in words."""

from math import floor, isnan, log10

from georel.inputs.schema import Standard

NOT_ASSESSED = "not assessed"
STANDARD_CLASSES = ("+III", "+II", "+I", "0", "-I", "-II", "-III")
PERIOD_CLASSES = {
    "rarer than 1 in 100,000": 1e-5,
    "1 in 10,000 to 100,000": 1e-4,
    "1 in 1,000 to 10,000": 1e-3,
    "1 in 100 to 1,000": 1e-2,
    "1 in 10 to 100": 1e-1,
    "1 in 10 or more often": 1.0,
}


def class_limits(standard: Standard | None) -> dict[str, float]:
    """The inclusive upper limit of each class, safest first: the Dutch ones against a standard, else by return period."""
    if standard is None:
        return PERIOD_CLASSES
    signal, limit = standard.signal or standard.limit, standard.limit
    limits = (signal / 1000, signal / 100, signal / 10, signal, limit, min(10 * limit, 1), 1)
    return {
        name: upper for name, upper, lower in zip(STANDARD_CLASSES, limits, (0, *limits), strict=False) if upper > lower
    }


def class_of(pf: float | None, limits: dict[str, float]) -> str:
    if pf is None or isnan(pf):
        return NOT_ASSESSED
    return next(name for name, upper in limits.items() if pf <= upper * (1 + 1e-12))


def in_words(pf: float | None, digits: int = 2) -> str:
    """Such as "1 in 2,400"."""
    if pf is None or isnan(pf):
        return NOT_ASSESSED
    if pf == 0:
        return "no failure found"
    if pf < 1e-9:
        return "under 1 in a billion"
    if pf > 0.5:
        return f"{100 * pf:.0f} in 100"
    period = round(1 / pf, digits - 1 - floor(log10(1 / pf)))
    return f"1 in {period / 1e6:g} million" if period >= 1e6 else f"1 in {period:,g}"
