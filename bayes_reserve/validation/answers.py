"""The three questions that a validation answers apart, each in a few words and a reason."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from bayes_reserve.common.display import amount
from bayes_reserve.errors import listed, or_reason
from bayes_reserve.results.simulation import Posterior
from bayes_reserve.validation import record
from bayes_reserve.validation.challenger import CHALLENGER
from bayes_reserve.validation.checks import (
    AGREE,
    DISAGREE,
    EXTENDED,
    FAIL,
    FULL,
    INCONCLUSIVE,
    PASS,
)
from bayes_reserve.validation.finding import CALCULATION, RANGE, SUITABILITY, Finding
from bayes_reserve.validation.validate import Validation

QUESTIONS = {
    CALCULATION: "Is the calculation right?",
    SUITABILITY: "Does the model suit the data?",
    RANGE: "How wide is the range really?",
}
_FIT_TESTS = {
    "calendar_tests": "calendar effects",
    "conflicts": "ψ",
    "residuals": "residuals",
    "holdout": "held-out diagonals",
    "predictive_checks": "simulated triangles",
    "loo": "cells left out",
}
_IDLE = ("prior checks", "prior conflict", "residuals")
_RANGES = {
    record.NARROW: ("warning", "Probably wider than stated"),
    record.WIDE: ("warning", "Perhaps narrower than stated"),
    record.UNEVEN: ("warning", "It depends on the book's size"),
    record.HELD: ("pass", "About as stated, on its record"),
}


class Answer(NamedTuple):
    """``severity`` is as a finding's."""

    severity: str
    verdict: str
    reason: str


def answers(validation: Validation) -> dict[str, Answer]:
    """By the keys of ``QUESTIONS``."""
    return {
        CALCULATION: _calculation(validation),
        SUITABILITY: _suitability(validation),
        RANGE: _range(validation),
    }


def unsettled(validation: Validation) -> tuple[str, ...]:
    """The tests that cannot pass, because they rest on a posterior that has not converged."""
    fullest = validation.results.get(EXTENDED) or validation.results.get(FULL)
    is_short = isinstance(fullest, Posterior) and not fullest.converged
    return ("predictive_checks", "loo", "power_scaling") * is_short


def _warnings(validation: Validation, question: str) -> list[Finding]:
    return [f for f in validation.findings if f.question == question and f.severity == "warning"]


def _count(items: Sequence[object], noun: str) -> str:
    return f"{len(items)} {noun}{'s' * (len(items) != 1)}"


def _calculation(validation: Validation) -> Answer:
    checks = validation.checks
    by_status = {k: [c for c in checks if c.status == k] for k in (PASS, FAIL, INCONCLUSIVE)}
    passed = f"{len(by_status[PASS])} of {_count(checks, 'check')} passed"
    if validation.verdict == AGREE:
        reason = (
            f"{passed}, between the engines and against an independent solution. That vouches for "
            "the arithmetic, and not for the data or the model."
        )
        return Answer("pass", "Yes: the engines agree", reason)
    if validation.verdict == DISAGREE:
        reason = (
            f"{len(by_status[FAIL])} of {_count(checks, 'check')} failed. Do not rely on these "
            "figures until the cause is found."
        )
        return Answer("fail", "No: the engines disagree", reason)
    if by_status[FAIL]:
        reason = f"A sampler has not converged, and needs a longer run. {passed}."
        return Answer("fail", "Inconclusive", reason)
    if by_status[INCONCLUSIVE]:
        reason = f"{passed}, and {len(by_status[INCONCLUSIVE])} could not be decided."
        return Answer("warning", "Inconclusive", reason)
    reason = "The closed form and a second engine were not both run, so none checks another."
    return Answer("note", "Not cross-checked", reason + f" {passed}." * bool(checks))


def _suitability(validation: Validation) -> Answer:
    if doubts := _warnings(validation, SUITABILITY):
        names = listed(dict.fromkeys(_doubt(each) for each in doubts), 5)
        return Answer("warning", f"In doubt: {_count(doubts, 'warning')}", f"Flagged: {names}.")
    # Under these topics a note says that the test does not bear on this model, or on these data.
    idle = {f.evidence for f in validation.findings if f.severity == "note" and f.topic in _IDLE}
    idle |= set(unsettled(validation))
    made = (k for k in _FIT_TESTS if not isinstance(validation.part(k), str))
    run = [_FIT_TESTS[k] for k in made if k not in idle]
    if not run:
        return Answer("note", "Not tested", "No test of the fit could be run on these data.")
    reason = (
        f"The tests of {listed(run)} raised no warning. One triangle gives them little power, so "
        "that is no proof."
    )
    return Answer("pass", "No misfit found", reason)


def _doubt(finding: Finding) -> str:
    if finding.topic in ("model", "data"):
        return re.sub(r" \(\d+\)$", "", finding.name.partition(": ")[2])
    words = {
        "calendar trend": "a calendar trend",
        "calendar shock": "a calendar shock",
        "prior conflict": "a conflict with ψ",
        "residuals": "outlying cells",
    }
    return words.get(finding.topic) or _FIT_TESTS.get(finding.evidence, finding.topic)


def _range(validation: Validation) -> Answer:
    headline, rival = validation.headline, validation.part("challenger")
    if isinstance(rival, str):
        beside = "The challenger gives no result."
    else:
        row = rival.loc[CHALLENGER]
        low, high = (amount(row[level], row["reserve"]) for level in ("5%", "95%"))
        cover = row["back_test_cover"]
        held = "" if math.isnan(cover) else f", whose ranges held {cover:.0f}%,"
        doubt = ", with a warning of its own" * bool(row["warnings"])
        beside = f"{row['model']}{held} gives {low} to {high}{doubt}."
    found = or_reason(lambda: record.Record.of(headline))
    if isinstance(found, str):
        return Answer(
            "note", "Not known", f"{headline.model.title} has no back-test record. {beside}"
        )
    severity, verdict = _RANGES[found.outcome]
    reason = f"{found.brief}{', though not as it is used here' * bool(found.differences)}."
    if found.outcome == record.HELD and found.differences:
        severity, verdict = "note", "Not tested as used here"
    if severity == "pass" and (doubts := _warnings(validation, RANGE)):
        severity, verdict = "warning", f"In doubt: {_count(doubts, 'warning')}"
    elif severity == "pass" and not validation.passed:
        severity, verdict = "note", "Not known while a check fails"
    return Answer(severity, verdict, f"{reason} {beside}")
