"""The colours and labels of the classes, the same in the map, the report and QGIS."""

from dataclasses import dataclass

from georel.assessment.classes import STANDARD_CLASSES, class_limits, in_words
from georel.inputs.schema import Standard

GREY = "#8a8a8a"
# Blue to red, without green: told apart with any common colour blindness, by lightness too.
SAFE = ("#274a93", "#4a86c0", "#9cc9e2", "#f6e58d", "#f7a04b", "#dc4a2d", "#8c0d25")
DUTCH = ("#228B22", "#92D050", "#C6E0B4", "#FFFF00", "#FFA500", "#FF0000", "#B22222")
CHANGE_COLOURS = {"lowered": "#dc4a2d", "raised": "#274a93", "other": "#a05fc0"}


@dataclass(frozen=True)
class Swatch:
    name: str
    upper: float
    label: str
    colour: str
    dutch: str | None = None


def swatches(standard: Standard | None) -> list[Swatch]:
    """Safest first."""
    limits = class_limits(standard)
    if standard is None:
        colours = (SAFE[0], SAFE[2], *SAFE[3:])
        return [
            Swatch(name, upper, name, colour) for (name, upper), colour in zip(limits.items(), colours, strict=True)
        ]
    result, lower = [], 0.0
    for name, upper in limits.items():
        if not lower:
            span = f"{in_words(upper)} or rarer"
        elif upper == 1:
            span = f"more often than {in_words(lower)}"
        else:
            span = f"{in_words(lower)} to {in_words(upper).removeprefix('1 in ')}"
        index = STANDARD_CLASSES.index(name)
        result.append(Swatch(name, upper, f"{name}: {span}", SAFE[index], DUTCH[index]))
        lower = upper
    return result
