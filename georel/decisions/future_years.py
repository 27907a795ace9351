"""The years to come under each scenario: when the standard is first missed, and the probability over the period."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache as once
from functools import partial
from itertools import pairwise
from math import ceil, log

from georel import cache, parallel
from georel.errors import located
from georel.probability.model import Probability, Segment, restricted
from georel.probability.system import periods
from georel.probability.system.lifetime import Life, Lifetime, lifetime
from georel.probability.system.reliability import Reliability, reliability
from georel.study.prepare import Study

Key = int | str | None  # the number of a section in the model, the name of a system, or None for the line
Sections = list[list[Segment]]

PEAK = 1.1  # a year this much worse than both ends of the period is no sampling error


@dataclass(frozen=True)
class Course:
    """Of a section, a system or the line, in one scenario."""

    years: dict[int, Probability]
    period: Probability

    def first_miss(self, limit: float | None) -> int | None:
        """None if the limit is met up to the last year. In between, the logarithm of the probability is linear."""
        earlier = None
        for year, probability in self.years.items():
            if limit and probability.pf > limit:
                if earlier is None or not earlier[1]:
                    return earlier[0] + 1 if earlier else year
                share = log(limit / earlier[1]) / log(probability.pf / earlier[1])
                return earlier[0] + max(ceil(share * (year - earlier[0])), 1)
            earlier = year, probability.pf
        return None


@dataclass(frozen=True)
class Outlook:
    courses: dict[str, dict[Key, Course]]  # by scenario
    survived: dict[Key, Lifetime]  # with all staying as it is now
    results: dict[str, dict[int, Reliability]]  # by scenario and year


def look_ahead(study: Study, now: Reliability, advance: parallel.Advance) -> Outlook:
    """The probabilities in each scenario's years and over the period, of every section, every system and the line."""
    timeline, analysis = study.timeline, study.project.settings.analysis
    assert timeline.now is not None
    first_year, count = timeline.now, len(now.sections)
    members: dict[Key, Sequence[int]] = {None: range(count), **now.model.groups}  # type: ignore[dict-item]
    members |= {index: [index] for index in range(count)}
    share = 1 / (1 + sum(len(timeline.years_of(scenario)) + 1 for scenario in timeline.scenarios))

    def tell(part: float) -> None:
        advance(part * share)

    # The period's years are numbered from 0, and spread evenly from now to its end.
    year_length = timeline.period / max(timeline.period - 1, 1)

    @once
    def sections_in(scenario: str, number: int) -> Sections:
        return study.model_in(first_year + number * year_length, scenario).sections

    def numbered(by_year: dict[int, Reliability]) -> dict[int, Reliability]:
        """The results of the years within the period."""
        within = {
            min(round((year - first_year) / year_length), timeline.period - 1): result
            for year, result in sorted(by_year.items())
            if year <= timeline.last_of_period
        }
        return within | {0: now}

    results: dict[str, dict[int, Reliability]] = {scenario: {first_year: now} for scenario in timeline.scenarios}
    with located(study.project.path.name):
        lives: dict[tuple[Key, str | None], Life] = {
            (key, None): _life(key, members[key], {0: now}, timeline.period) for key in members
        }
        for scenario, by_year in results.items():
            for year in timeline.years_of(scenario):
                model = study.model_in(year, scenario)
                by_year[year] = reliability(model, analysis.target_cov, analysis.seed, tell, parts=False, like=now)
            for key in members:
                lives[key, scenario] = _life(
                    key, members[key], numbered(by_year), timeline.period, partial(sections_in, scenario)
                )
        lives = dict(sorted(lives.items(), key=lambda pair: -len(pair[1].model.segments)))  # so that no core waits
        lifetimes = cache.run(lifetime, list(lives.values()), lambda part: tell(part * (1 + len(results))))
    lived = dict(zip(lives, lifetimes, strict=True))
    courses = {
        scenario: {key: _course(key, by_year, numbered(by_year), lived[key, scenario]) for key in members}
        for scenario, by_year in results.items()
    }
    return Outlook(courses, {key: lived[key, None] for key in members}, results)


def _life(
    key: Key,
    members: Sequence[int],
    known: dict[int, Reliability],
    years: int,
    sections_in: Callable[[int], Sections] | None = None,
) -> Life:
    """`known` has the results of some years of the period, by number. Without `sections_in`, nothing changes."""
    now, is_section = known[0], isinstance(key, int)
    centred_years = _ends_and_peaks({number: result.of(key).pf for number, result in known.items()})
    results = [known[number] for number in centred_years]
    kept = periods.worth_sampling(results, members, years, by_year=sections_in is None)

    def sampled(sections: Sections) -> Sections:
        return [restricted(sections[index], cut_sets.__contains__) for index, cut_sets in kept.items()]

    def joined(sections: Sections) -> list[Segment]:
        return [segment for section in sections for segment in section]

    centred = {number: sampled(known[number].model.sections) for number in centred_years}
    least_pf = min(result.of(key).pf for result in results)
    model = now.informed([(list(map(joined, centred.values())), least_pf)], in_full=key is None)[0]
    target_cov, seed = now.wanted.target_cov * (2 if is_section else 1), now.wanted.seed
    if sections_in is None:
        return Life(model, years, target_cov, seed, first_year=now.of(key), each_year=not is_section)
    between = {}
    for start, stop in pairwise(centred_years):
        growth = periods.growth(centred[start], centred[stop], years)
        for step in periods.years_of_change(stop - start + 1, growth)[1:-1]:
            between[start + step] = joined(sampled(sections_in(start + step)))
    return Life(model, years, target_cov, seed, centred_years, between)


def _ends_and_peaks(pfs: dict[int, float]) -> tuple[int, ...]:
    """Failures are looked for in these years only, so the worst must be among them."""
    ends = {min(pfs), max(pfs)}
    worse_end = max(pfs[number] for number in ends)
    return tuple(sorted(number for number, pf in pfs.items() if number in ends or pf > PEAK * worse_end))


def _course(key: Key, by_year: dict[int, Reliability], within: dict[int, Reliability], life: Lifetime) -> Course:
    """Sampling error must not put the period below one of the years `within` it."""
    candidates = [life.period, *(result.of(key) for result in within.values())]
    years = {year: result.of(key) for year, result in by_year.items()}
    return Course(years, max(candidates, key=lambda probability: probability.pf))
