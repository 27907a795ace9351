"""The one exception that bad input raises, and helpers for wording it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class GeorelError(Exception):
    """One or more problems that the user can mend. Each says what, where and what to do."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = list(problems)

    def __str__(self) -> str:
        return "\n".join(self.problems)


class Problems:
    """Gathers errors, so that the user hears of all of them at once."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, problem: str) -> None:
        if problem not in self.found:
            self.found.append(problem)

    @contextmanager
    def gather(self) -> Iterator[None]:
        try:
            yield
        except GeorelError as error:
            for problem in error.problems:
                self.add(problem)

    def stop_if_any(self) -> None:
        if self.found:
            raise GeorelError(*self.found)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the file or key in front of errors from layers that do not know it."""
    try:
        yield
    except GeorelError as error:
        raise GeorelError(*(f"{place}: {problem}" for problem in error.problems)) from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence with the nearest known word, or else with the choices."""
    by_lower = {str(name).lower(): str(name) for name in known}
    if close := get_close_matches(word.lower(), by_lower, n=1):
        return f'Did you mean "{by_lower[close[0]]}"?'
    names = sorted(by_lower.values())
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:20])}{', …' if len(names) > 20 else '.'}"
