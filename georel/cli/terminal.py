"""What the commands print."""

import math
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bars
from rich.table import Table

from georel.inputs.fault_trees import ImportedTree
from georel.inputs.history import Record
from georel.mechanisms.definitions import VariableDefinition
from georel.outputs.catalogue import variable_row
from georel.outputs.labels import mechanism_label, mechanism_list
from georel.outputs.pages.details import whereabouts
from georel.outputs.pages.findings import Finding, amount, findings, percent
from georel.outputs.pages.verdict import verdict, warnings_in_words, weakest_sections
from georel.outputs.pages.weakness import coverage
from georel.outputs.spreadsheets import records
from georel.parallel import Advance, ignore
from georel.results.run import Run
from georel.study.checks import length_in_words
from georel.study.prepare import Progress, Study
from georel.study.standards import in_words

WEAKEST_SHOWN = 5
CHANGES_SHOWN = 25


def _console(stderr: bool = False) -> Console:
    """Without markup, so that brackets in users' text stay text."""
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 120
    return console


def _printable(text: object) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))


def say(*lines: str, style: str | None = None) -> None:
    for line in lines:
        _console().print(_printable(line), style=style, soft_wrap=True)


def show_table(title: str, headers: list[str], rows: Iterable[Iterable[object]]) -> None:
    table = Table(*headers, title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD, show_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(*map(_printable, row))
    say(*[""] * bool(title))
    _console().print(table)


@contextmanager
def progress() -> Iterator[Progress]:
    """Bars in a terminal; in a log, a line for each step."""
    console = _console(stderr=True)
    if os.environ.get("GEOREL_PROGRESS"):
        yield _progress_for_programs
        return
    if not console.is_terminal:

        def announce(step: str) -> Advance:
            console.print(f"{step} ...")
            return ignore

        yield announce
        return
    with Bars(
        TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn(), console=console, transient=True
    ) as bars:

        def start(step: str) -> Advance:
            for earlier in bars.task_ids:
                bars.update(earlier, completed=1)
            task = bars.add_task(step, total=1)
            return lambda share: bars.advance(task, share)

        yield start


def _progress_for_programs(step: str) -> Advance:
    """Lines such as "progress: 35 Computing the probabilities", in per cent of that step."""
    done = 0.0

    def advance(share: float) -> None:
        nonlocal done
        before, done = done, min(done + 100 * share, 100)
        if int(done) > int(before):
            print(f"progress: {int(done)} {step}", file=sys.stderr)

    print(f"progress: 0 {step}", file=sys.stderr)
    return advance


def warn(warnings: list[str]) -> None:
    say(*(f"warning: {warning}" for warning in warnings), style="yellow")


def show_check(study: Study) -> None:
    say(*study.project.accounts.lines(), "")
    warn(study.warnings)
    length = sum(line.length for line in study.project.lines)
    assessed = sum(section.assessed_length for section in study.elements)
    say(
        *(
            f"Not assessed{' in places' * (name in study.mechanisms)}: {name}, which needs {', '.join(lacks)}."
            for name, lacks in study.left_out.items()
        )
    )
    say(
        f"{study.project.path.name}: no errors. {len(study.elements)} section(s); {length_in_words(assessed)} of "
        f"{length_in_words(length)} can be assessed, for {', '.join(study.mechanisms) or 'nothing'}."
    )


def show_results(results: Run, with_details: bool = False) -> None:
    """The verdict and the weakest sections come last, where the eye falls."""
    warn(warnings_in_words(results))
    said, found = verdict(results), {finding.key: finding for finding in findings(results)}
    if results.changes is not None and (with_details or len(results.changes)):
        _show_changes("Changes since the last run", results.changes)
    if with_details:
        _show_details(results, list(found.values()))
    say("")
    say(f"{results.summary['name']}: {said.headline[0].lower()}{said.headline[1:]}", style="bold")
    say(said.sentence)
    if results.pf:
        say(f"Counts only: {mechanism_list(results.summary['mechanisms'])}.")
    if said.omissions:
        say(f"Not assessed: {'; '.join(said.omissions)}. `georel check` says why.")
    if "flood" in found and not with_details:
        say(found["flood"].sentence)
    _show_weakest(results)
    more = "" if with_details else " `georel run --details` prints the other tables."
    say("", f"Results are in {results.folder}; open map.html first.{more}")


def _show_details(results: Run, found: list[Finding]) -> None:
    if len(rates := 1000 * results.sections.set_index("section_id")["settlement_rate"].dropna()):
        fastest = f"{rates.max():.0f} mm in section {rates.idxmax()}"
        say("", f"The crest settles {rates.median():.0f} mm a year in the median section, and {fastest}.")
    for finding in found:
        _show_finding(finding)
    if results.pf:
        system, other = results.summary["system"], results.summary["comparison"]
        bounds = {kind: "{:.2e} to {:.2e}".format(*other[f"{kind}_bounds"]) for kind in ("ditlevsen", "elementary")}
        say(
            "",
            f"The line's probability is {results.pf:.2e} a year, with a sampling error of {system['pf_cov']:.1%}.",
            f"To compare: Ditlevsen's bounds {bounds['ditlevsen']}; elementary bounds {bounds['elementary']}; "
            f"by N = 1 + aL/b {other['conventional']:.2e}.",
        )


def _show_weakest(results: Run) -> None:
    rows, several_lines = [], results.sections["line_id"].nunique() > 1
    for row in records(weakest_sections(results, WEAKEST_SHOWN)):
        assessed_for, may_mislead = coverage(row, results.context.mechanisms)
        rows.append(
            (
                row["section_id"],
                whereabouts(row, several_lines),
                in_words(row["pf"]) + (", or worse" if row["pf"] else " so far") * may_mislead,
                "-" if row["share"] is None else percent(row["share"]),
                mechanism_label(row["governing"] or "-"),
                assessed_for,
            )
        )
    if rows:
        headers = ["Section", "Where", "Per year", "Share", "Mainly by", "Assessed for"]
        show_table(f"Weakest sections, of {len(results.sections) + len(results.structures)}", headers, rows)


def _show_finding(finding: Finding) -> None:
    say("", finding.title, style="bold")
    say(finding.sentence)
    if finding.rows:
        show_table("", finding.headers, finding.rows)


def show_plan(results: Run) -> None:
    warn(warnings_in_words(results))
    _show_finding(next(finding for finding in findings(results) if finding.key == "plan"))
    promise = results.summary["plan"]
    say("", f"The probability with the plan has a sampling error of {promise['pf_cov'] or 0:.1%}.")
    if (flood := results.summary["flood"]) and flood["situations"][0]["expected_damage"] is not None:
        today, planned = (amount(flood["situations"][index]["expected_damage"]) for index in (0, -1))
        say(f"The expected flood damage per year is {today} today, and {planned} with the plan.")
    if omissions := verdict(results).omissions:
        say(f"Not assessed, and so not planned for: {'; '.join(omissions)}.")
    say(f"The plan is the layer `plan` in {results.folder}, and is shown in map.html and report.html.")


def _show_changes(title: str, changes: pd.DataFrame, most: int | None = CHANGES_SHOWN) -> None:
    if changes.empty:
        say("", f"{title}: none. Every section keeps its id, its borders and its probability.")
        return
    several = (changes["line_id"] != "1").any()
    rows = [
        (
            row["section_id"],
            whereabouts(row, several),
            row["change"] + (f" {abs(row['crest_change']):.2f} m" if row["crest_change"] else ""),
            row["previous_ids"] or "-",
            in_words(row["pf_before"]) if row["previous_ids"] else "-",
            "-" if row["change"] == "removed" else in_words(row["pf"]),
        )
        for row in records(changes)
    ]
    show_table(title, ["Section", "Where", "Change", "Was", "Before", "Now"], rows[:most])
    if most and len(rows) > most:
        say(f"... and {len(rows) - most} more; `georel diff` lists them all.")


def show_history(runs: dict[int, Record], folder: Path) -> None:
    rows = [
        (
            number,
            record.created[:16].replace("T", " "),
            " ".join(filter(None, record.surveys[-1].values())) if record.surveys else "-",
            len(record.sections),
            in_words(record.system["pf"]),
        )
        for number, record in runs.items()
    ]
    show_table("Runs", ["Run", "When (UTC)", "Newest survey", "Sections", "The line, per year"], rows)
    say("", f"The runs are kept in {folder}. Earlier ones are packed; `georel restore` makes them whole.")


def show_diff(before: int, after: int, old: Record, new: Record, changes: pd.DataFrame) -> None:
    say(f"The line: {in_words(old.system['pf'])} in run {before}, {in_words(new.system['pf'])} in run {after}.")
    _show_changes(f"Changes from run {before} to run {after}", changes, most=None)


def show_variables(variables: list[VariableDefinition]) -> None:
    for name, unit, meaning, kind, default, source in map(variable_row, variables):
        say(f"{name} [{unit}]", style="bold")
        say(f"    {meaning}. Uncertainty: {kind}.", f"    {default}" + (f" ({source})" if source else ""))


def show_tree(imported: ImportedTree) -> None:
    tree, chances = imported.tree, imported.probabilities
    if unknown := sorted(set(tree.mechanisms) - chances.keys()):
        say(f"The file gives no probability for {', '.join(unknown)}; in a project they must be mechanisms.", str(tree))
        return
    top = tree.probability(chances)
    ranked = sorted(
        ((math.prod(chances[name] for name in cut_set), cut_set) for cut_set in tree.cut_sets), reverse=True
    )
    say(f"Top event: {top:.6e}", style="bold")
    rows = ((" and ".join(cut_set), f"{pf:.3e}", f"{pf / top:.1%}" if top else "-") for pf, cut_set in ranked)
    show_table("Minimal cut sets", ["Cut set", "Probability", "Contribution"], rows)
