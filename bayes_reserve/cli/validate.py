"""The validate command."""

from pathlib import Path
from typing import Annotated

import typer

from bayes_reserve.cli.ahead import check_targets
from bayes_reserve.cli.files import write_files
from bayes_reserve.cli.output import out_option, paragraph, tell, text_table
from bayes_reserve.cli.year_end import with_previous
from bayes_reserve.studies.study import Study
from bayes_reserve.studies.study_file import StudyFile
from bayes_reserve.validation.validate import Validation


def validate(
    file: StudyFile,
    out: Annotated[
        list[Path] | None, out_option(".html (by default report.html), .json or .xlsx")
    ] = None,
    engines: Annotated[
        str | None, typer.Option(help="Some of closed,bayes,bootstrap; by default all.")
    ] = None,
    previous: Annotated[
        Path | None, typer.Option(help="Add a roll-forward from this closed fit, saved as .nc.")
    ] = None,
    since: Annotated[
        str | None, typer.Option(help="Add a roll-forward from these data at this valuation.")
    ] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit 1 if the verdict is inconclusive, too.")
    ] = False,
) -> None:
    """Run every engine, compare them, and write the report. Exits 1 if a check fails."""
    paths, file = out or [Path("report.html")], with_previous(file, previous, since)
    check_targets(paths, (".html", ".htm", ".json", ".xlsx"), file)
    study = Study(**file.updated(None, {"engines": engines and engines.split(",")}).study_fields())
    validation = study.validate()
    try:
        # Files come first, because a closed pipe ends the command.
        write_files(validation, paths, "summary", *validation.exported())
    finally:
        _print(validation, study.seed)
    raise typer.Exit(
        0 if validation.passed and not (strict and validation.verdict != "agree") else 1
    )


def _print(validation: Validation, seed: int) -> None:
    summary, bridge, like = (
        validation.summary(),
        validation.bridge(),
        validation.headline.prediction_error,
    )
    causes = [
        paragraph(f"{engine}: {cause}", "- ") for engine, cause in bridge["cause"][1:].items()
    ]
    sections = {
        "Reserve": [text_table(summary["reserve"], like)],
        "Prediction error": [text_table(summary["prediction_error"], like)],
        "Bridge": [text_table(bridge.drop(columns="cause"), like), *causes],
        "Checks": [
            paragraph(str(check), f"{check.status.upper():4} ") for check in validation.checks
        ],
        "Benchmarks": [
            text_table(
                validation.benchmarks().dropna(subset="reserve").drop(columns="refusal"), like
            )
        ],
    }
    print(f"{validation.model.title} on {validation.triangle.name}, seed {seed}")
    for title, lines in sections.items():
        print("", title, *lines, sep="\n", flush=True)
    findings = [paragraph(f.text, f"{f.severity.upper():8}") for f in validation.findings]
    print("", "Findings", *findings, sep="\n", flush=True)
    print("", f"Verdict: {validation.verdict}", sep="\n", flush=True)
    tell(validation.notes)
