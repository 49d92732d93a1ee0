"""What the validation report shows, gathered from a validation."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from bayes_reserve.common.words import capital, if_a_name, in_words, worded
from bayes_reserve.report.page import Page
from bayes_reserve.results.base import Result
from bayes_reserve.validation.answers import QUESTIONS, Answer, answers, unsettled
from bayes_reserve.validation.findings import in_plain_words
from bayes_reserve.validation.validate import Validation


class Content(NamedTuple):
    """``facts`` and ``parts`` are those of the JSON report, with what only the pictures need."""

    validation: Validation
    facts: Mapping[str, Any]
    parts: Mapping[str, Any]
    answers: Mapping[str, Answer]

    @classmethod
    def of(cls, validation: Validation) -> "Content":
        facts, tables = validation.exported()
        parts = {**tables, **facts["not_available"], "engines": validation.summary()}
        parts["scenarios"], notes = parts["sensitivity_scenarios"], []
        if "sensitivity_scenarios" in tables:
            parts |= validation.sensitivity.parts("path", "surface")
            notes = [each for each in validation.sensitivity.notes if each not in validation.notes]
        for name in ("parameters", "dispersions", "derivatives"):
            parts[name] = _relabelled(parts[name], in_words)
        parts["power_scaling"] = _relabelled(parts["power_scaling"], worded)
        parts["scenarios"] = _relabelled(parts["scenarios"], if_a_name)
        rules = [in_plain_words(check).rule for check in validation.checks]
        parts["checks"] = parts["checks"].assign(rule=rules)
        facts |= {"title": validation.study.title, "scenario_notes": notes}
        facts["roll_forward_notes"] = [n for n in facts["notes"] if n not in validation.notes]
        return cls(validation, facts, parts, answers(validation))

    @property
    def headline(self) -> Result:
        return self.validation.headline

    @property
    def results(self) -> Mapping[str, Result]:
        return self.validation.results

    def has(self, name: str) -> bool:
        return isinstance(self.parts.get(name), pd.DataFrame)

    def question(self, page: Page, key: str) -> None:
        """Open the section on one of the three questions, with its answer."""
        page.section(QUESTIONS[key], key)
        severity, verdict, reason = self.answers[key]
        page.add("lead", severity=severity, verdict=verdict, text=reason)

    def evidence(self, page: Page, title: str, name: str, otherwise: str = "") -> None:
        """Open the subsection that findings about ``name`` link to, with those findings."""
        page.subsection(title, name)
        self.conclusions(page, name, otherwise)

    def conclusions(self, page: Page, name: str, otherwise: str = "") -> None:
        """``otherwise`` is said if the table was examined, and gave no finding."""
        found = [each for each in self.validation.findings if each.evidence == name]
        for each in found:
            page.add("lead", severity=each.severity, verdict=capital(each.severity), text=each.text)
        if name in unsettled(self.validation):
            text = "This rests on a posterior that has not converged."
            page.add("lead", severity="warning", verdict="Not established", text=text)
        elif otherwise and not found and self.has(name):
            page.add("lead", severity="pass", verdict="No finding", text=otherwise)


def _relabelled(table: pd.DataFrame | str, words: Callable[[Any], str]) -> pd.DataFrame | str:
    return table if isinstance(table, str) else table.rename(index=words, level=0)
