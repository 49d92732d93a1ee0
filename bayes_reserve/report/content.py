"""What the validation report shows, gathered from a validation."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from bayes_reserve.results.base import Result
from bayes_reserve.validation.validate import Validation


class Content(NamedTuple):
    """``facts`` and ``parts`` are those of the JSON report, with what only the pictures need."""

    facts: Mapping[str, Any]
    parts: Mapping[str, Any]
    results: Mapping[str, Result]
    headline: Result

    @classmethod
    def of(cls, validation: Validation) -> "Content":
        facts, tables = validation.exported()
        parts = {**tables, **facts["not_available"], "engines": validation.summary()}
        parts["scenarios"], notes = parts["sensitivity_scenarios"], []
        if "sensitivity_scenarios" in tables:
            parts |= validation.sensitivity.parts("path", "surface")
            notes = [each for each in validation.sensitivity.notes if each not in validation.notes]
        facts |= {"title": validation.study.title, "scenario_notes": notes}
        facts["roll_forward_notes"] = [n for n in facts["notes"] if n not in validation.notes]
        return cls(facts, parts, validation.results, validation.headline)
