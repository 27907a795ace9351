"""The years to come under each scenario: when the standard is first missed, and the probability over the period."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, log

import numpy as np

from georel import memo, tasks
from georel.assessment.study import Study
from georel.errors import located
from georel.probability.lifetime import Life, Lifetime, lifetime
from georel.probability.model import Probability, Reach, restricted
from georel.probability.series import mattering
from georel.probability.system import Reliability, reliability

STEPS = 6  # in which the conditions change over the period


@dataclass(frozen=True)
class Course:
    """Of a section, a system or the line, in one scenario."""

    years: dict[int, Probability]
    period: Probability

    def first_miss(self, limit: float | None) -> int | None:
        """None if the limit is met up to the last year. In between, the logarithm of the probability is linear."""
        earlier = None
        for year, own in self.years.items():
            if limit and own.pf > limit:
                if earlier is None or not earlier[1]:
                    return earlier[0] + 1 if earlier else year
                share = log(limit / earlier[1]) / log(own.pf / earlier[1])
                return earlier[0] + max(ceil(share * (year - earlier[0])), 1)
            earlier = year, own.pf
        return None


@dataclass(frozen=True)
class Outlook:
    """The keys are the number of a section in the model, the name of a system, and None for the line."""

    courses: dict[str, dict[int | str | None, Course]]  # by scenario
    survived: dict[int | str | None, Lifetime]  # with all staying as it is now


def _probability(result: Reliability, key: int | str | None) -> Probability:
    return (
        result.system
        if key is None
        else result.groups[key]
        if isinstance(key, str)
        else result.sections[key].probability
    )


def look_ahead(study: Study, now: Reliability, advance: tasks.Advance) -> Outlook:
    timeline, analysis = study.timeline, study.project.settings.analysis
    assert timeline.now is not None
    count = len(now.sections)
    members: dict[int | str | None, Sequence[int]] = {None: range(count), **now.model.groups}  # type: ignore[dict-item]
    members |= {index: [index] for index in range(count)}
    share = 1 / (1 + sum(len(timeline.years_of(each)) + 1 for each in timeline.scenarios))

    def tell(part: float) -> None:
        advance(part * share)

    def live(states: list[list[list[Reach]]], ends: list[Reliability]) -> dict[int | str | None, Lifetime]:
        lives = [_life(key, own, states, ends, timeline.period) for key, own in members.items()]
        return dict(zip(members, memo.run(lifetime, lives, tell), strict=True))

    courses = {}
    with located(study.project.path.name):
        for scenario in timeline.scenarios:
            results = {timeline.now: now}
            for year in timeline.years_of(scenario):
                model = study.model_in(year, scenario)
                results[year] = reliability(model, analysis.target_cov, analysis.seed, tell, parts=False, like=now)
            between = np.linspace(timeline.now, timeline.last_of_period, min(STEPS, timeline.period) + 1)[1:-1]
            states = [study.model_in(year, scenario).sections for year in between.tolist()]
            ends = [now, results[timeline.last_of_period]]
            courses[scenario] = {
                key: _course({year: _probability(each, key) for year, each in results.items()}, own, ends, key)
                for key, own in live(states, ends).items()
            }
        survived = {key: _from_now(own, _probability(now, key)) for key, own in live([], [now]).items()}
    return Outlook(courses, survived)


def _life(
    key: int | str | None, members: Sequence[int], states: list[list[list[Reach]]], ends: list[Reliability], years: int
) -> Life:
    pfs = [[each.sections[index].probability.pf for index in members] for each in ends]
    kept = [members[index] for index in sorted({index for own in pfs for index in mattering(own).tolist()})]
    minor = {index: set.intersection(*(set(each.sections[index].minor) for each in ends)) for index in kept}

    def major(sections: list[list[Reach]]) -> list[Reach]:
        return [reach for n in kept for reach in restricted(sections[n], lambda each: each not in minor[n])]  # noqa: B023

    least = min(_probability(each, key).pf for each in ends)
    model = ends[0].informed([([major(each.model.sections) for each in ends], least)], in_full=key is None)[0]
    wanted, is_section = ends[0].wanted, isinstance(key, int)
    target = wanted.target_cov * (2 if is_section else 1)
    return Life(model, list(map(major, states)), years, target, wanted.seed, len(ends) == 1 and not is_section)


def _course(years: dict[int, Probability], life: Lifetime, ends: list[Reliability], key: int | str | None) -> Course:
    """Sampling error must not put the period below one of its own years."""
    least = max((_probability(each, key) for each in ends[: len(life.cov)]), key=lambda own: own.pf)
    return Course(years, max(life.period, least, key=lambda own: own.pf))


def _from_now(life: Lifetime, now: Probability) -> Lifetime:
    """Scaled to start at the year's own figure, which is known better."""
    if not life.first_failure[0] or life.period.pf > 0.5:
        return life
    factor = now.pf / life.first_failure[0]
    return Lifetime(Probability(factor * life.period.pf, life.period.cov), factor * life.first_failure, life.cov)
