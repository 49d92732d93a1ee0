"""What a validation found, as plain sentences computed from its results."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

import pandas as pd
from scipy import special

from bayes_reserve.common.display import amount
from bayes_reserve.common.notes import warnings_in
from bayes_reserve.common.words import if_a_name, worded
from bayes_reserve.errors import listed
from bayes_reserve.models.base import Model
from bayes_reserve.models.classical.chain_ladder import ChainLadder
from bayes_reserve.models.classical.glm import ODP
from bayes_reserve.models.dynamic.model import Dynamic
from bayes_reserve.models.poisson_gamma.model import PoissonGamma
from bayes_reserve.results.base import Result
from bayes_reserve.sensitivities.outliers import SIGNIFICANCE
from bayes_reserve.validation import ranges, year_end
from bayes_reserve.validation.checks import AGREE, CLOSED, FAIL, FULL, INCONCLUSIVE, Check
from bayes_reserve.validation.finding import Finding, filed
from bayes_reserve.validation.protocols import Brief

_EXTREME = 0.005  # a predictive tail probability
_NOTABLE_SENSITIVITY = 0.05
_PRIOR_LEVEL_BAND = 0.25
_OR_A_DRIFT = "A steady drift of the origins against their ψ would look the same."


@runtime_checkable
class Commented(Protocol):
    """A study with the validator's own text."""

    validator: Mapping[str, Any]


class Evidence(NamedTuple):
    """``tables`` has those of the report's that could be made."""

    checks: Sequence[Check]
    verdict: str
    unchecked: Sequence[str]
    results: Mapping[str, Result]
    headline: Result
    tables: Mapping[str, pd.DataFrame]
    study: Brief


def find(evidence: Evidence) -> list[Finding]:
    """Worst first."""
    study = evidence.study
    comments = study.validator.get("comments", {}) if isinstance(study, Commented) else {}
    return filed((each for examine in _EXAMINERS for each in examine(evidence)), comments)


def in_plain_words(check: Check) -> Check:
    """Only the dispersions' rule names parameters; others may name a setting to change."""
    return (
        replace(check, rule=worded(check.rule)) if check.name.startswith("Dispersions,") else check
    )


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def _engines(evidence: Evidence) -> Iterator[Finding]:
    checks, results = evidence.checks, evidence.results
    for check in map(in_plain_words, checks):
        name = check.name.partition(" (worst")[0]
        if check.status == FAIL and check.is_of_sampler:
            text = f"{check} This is not a disagreement. Raise --draws or --target-accept."
            yield Finding.about(name.partition(", ")[2], "fail", "sampler", text)
        elif check.status == FAIL:
            yield Finding.about(
                name[:1].lower() + name[1:], "fail", "engines", f"The engines disagree. {check}"
            )
    if undecided := [check.name for check in checks if check.status == INCONCLUSIVE]:
        yield Finding.about(
            "undecided",
            "warning",
            "engines",
            f"{len(undecided)} of {len(checks)} checks between the engines could not be decided, "
            "so the engines do not fully vouch for each other. The checks table says why.",
        )
    if len(results) == 1 or CLOSED not in results:
        text = "The closed form and a second engine were not both run, so no engines were compared."
        yield Finding("note", "engines", text)
    elif evidence.verdict == AGREE:
        yield Finding(
            "pass",
            "engines",
            f"All {len(checks)} checks pass: the engines agree once their known differences are "
            "allowed for. That vouches for the calculation. Shared, and so not checked: "
            f"{'; '.join(evidence.unchecked)}.",
        )
    if {CLOSED, FULL} <= results.keys():
        closed, full = results[CLOSED], results[FULL]
        if closed.reserve and closed.prediction_error:
            mean, error = (
                full.reserve / closed.reserve - 1,
                full.prediction_error / closed.prediction_error - 1,
            )
            far = abs(mean) > 0.1 or abs(full.reserve - closed.reserve) > closed.prediction_error
            yield Finding(
                "warning" if far or abs(error) > 0.25 else "note",
                "posterior",
                f"The full posterior's reserve differs from the closed one by {mean:+.1%}, and its "
                f"error by {error:+.1%}. The bridge gives the causes.",
            )


def _psi_is_from_payments(result: Result) -> bool:
    given, triangle = getattr(result.model, "psi_origin", None), result.triangle
    return given == "payments" or given is triangle.prior_ultimate is triangle.exposure is None


def _calendar(evidence: Evidence) -> Iterator[Finding]:
    tests = evidence.tables.get("calendar_tests")
    if tests is None:
        return
    trend, shocks = tests.loc["trend"].iloc[0], tests.loc["shock"]
    if trend["p_value"] < SIGNIFICANCE:
        yield _trend(evidence.headline.model, tests)
    for period, shock in shocks[shocks["p_value"] < SIGNIFICANCE].iterrows():
        yield Finding.about(
            str(period),
            "warning",
            "calendar shock",
            f"Calendar period {period} is a shock: its payments are {shock['difference']:+.0%} "
            f"against the other periods ({_p(shock['p_value'])}). Find its cause before "
            "relying on the error.",
        )
    if (tests["p_value"] < SIGNIFICANCE).any():
        return
    if _psi_is_from_payments(evidence.headline):
        yield Finding(
            "note",
            "calendar tests",
            "No calendar period stands out. A steady trend cannot be tested: with ψ taken from the "
            "payments, it looks the same as growth of the book.",
        )
    else:
        yield Finding(
            "pass",
            "calendar tests",
            "No calendar period stands out, and any drift over time is within noise "
            f"({_p(trend['p_value'])}).",
        )


def _trend(model: Model, tests: pd.DataFrame) -> Finding:
    size, p_value = tests.loc["trend"].iloc[0][["difference", "p_value"]]
    text, settings = (
        f"Payments show a calendar trend of {size:+.1%} a year ({_p(p_value)})",
        model.settings(),
    )
    if settings.get("trend") and settings.get("project_trend"):
        return Finding("note", "calendar trend", f"{text}, which this model fits and projects.")
    if isinstance(model, ChainLadder | ODP | Dynamic):  # their origins and pattern absorb it
        text += (
            ". This model carries a steady trend into the future through its pattern, so the "
            "reserve supposes that it continues."
        )
        return Finding("note", "calendar trend", f"{text} {_OR_A_DRIFT}")
    if getattr(model, "step_calendar", 0) != 0:
        text += ", which this model's random walks follow. They project no trend of their own."
        return Finding("note", "calendar trend", f"{text} {_OR_A_DRIFT}")
    what = "which this model fits, but does not project"
    if not settings.get("trend"):
        what = "for which this model has no term"
    text += f", {what}.{_trend_effect(model, tests)} {_OR_A_DRIFT}"
    return Finding("warning", "calendar trend", text)


def _trend_effect(model: Model, tests: pd.DataFrame) -> str:
    if isinstance(tests.attrs["reserves"], str):
        return ""
    flat, trending = tests.attrs["reserves"]
    whose = "the reserve"
    if not isinstance(model, PoissonGamma):
        whose += " of another model, Poisson-gamma with this ψ,"
    return (
        f" If it continues, {whose} is {amount(trending)} in place of {amount(flat)}; that risk is "
        "not in the stated error."
    )


def _conflicts(evidence: Evidence) -> Iterator[Finding]:
    tests, headline = evidence.tables.get("conflicts"), evidence.headline
    if tests is None:
        return
    found, uses_psi = dict(_conflicting(tests, headline)), hasattr(headline.model, "psi_origin")
    for name, text in found.items():
        unused = " This model's reserve does not use ψ." * (not uses_psi)
        yield Finding.about(name, "note" if unused else "warning", "prior conflict", text + unused)
    if not found and _psi_is_from_payments(headline):
        text = "The origins' ψ comes from their own payments, so the data cannot contradict it."
        yield Finding("note", "prior checks", text)
    elif not found:
        text = "No single ψ lies further from its data than the others' spread explains."
        yield Finding("pass", "prior checks", text)


def _conflicting(tests: pd.DataFrame, headline: Result) -> Iterator[tuple[str, str]]:
    """Each conflict's name and sentence."""
    significant = tests[tests["p_value"] < SIGNIFICANCE]
    for (test, period), row in significant.iterrows():
        subject = (
            "the level of the prior ultimates" if test == "level" else f"the ψ of {test} {period}"
        )
        given = "" if test == "level" else ", given the others"
        yield (
            f"{test} {period}".strip(),
            f"The data conflict with {subject}: they lie {row['difference']:+.0%} from it{given} "
            f"({_p(row['p_value'])}).",
        )
    prior = headline.triangle.prior_ultimate
    if prior is not None and prior.sum() > 0 and significant.empty:
        level = headline.summary()["ultimate"].iloc[-1] / prior.sum()
        if abs(level - 1) > _PRIOR_LEVEL_BAND:
            yield (
                "level",
                "The data conflict with the level of the prior ultimates: the estimated ultimates "
                f"are {level:.0%} of them.",
            )


def _residuals(evidence: Evidence) -> Iterator[Finding]:
    table = evidence.tables.get("residuals")
    if table is None:
        return
    p_values = table["p_value"].dropna()
    if p_values.empty:
        yield Finding("note", "residuals", "There are too few cells to test the residuals.")
    elif len(odd := table.loc[p_values.index[p_values < SIGNIFICANCE / len(p_values)]]):
        origin, development, _ = (worst := odd["residual"].abs().idxmax())
        paid, fitted = odd.loc[worst, ["observed", "fitted"]]
        yield Finding(
            "warning",
            "residuals",
            f"Of {len(p_values):,} cells tested, {len(odd)} {'lies' if len(odd) == 1 else 'lie'} "
            "further from the fit than the noise of the others explains. The furthest is origin "
            f"{origin}, development {development}, with {amount(paid)} against {amount(fitted)}.",
        )


def _predictive_checks(evidence: Evidence) -> Iterator[Finding]:
    checks = evidence.tables.get("predictive_checks")
    if checks is None:
        return
    for source in ("posterior", "prior"):
        extreme = checks.index[(checks[f"{source}_p"] - 0.5).abs() > 0.5 - _EXTREME]
        if len(extreme):
            yield Finding(
                "warning",
                f"{source} predictive",
                f"Triangles simulated from the {source} do not reproduce the data's "
                f"{listed(extreme)}.",
            )


def _out_of_sample(evidence: Evidence) -> Iterator[Finding]:
    held = evidence.tables.get("holdout")
    if held is not None:
        missed = held[(held["percentile"] - 0.5).abs() > 0.5 - _EXTREME]
        if len(missed):
            yield Finding(
                "warning",
                "holdout",
                f"Predicted from {listed(missed.index)}, the payments that followed fell outside "
                "the 99% interval.",
            )
        scores = special.ndtri(
            held["percentile"].to_numpy(dtype=float).clip(_EXTREME, 1 - _EXTREME)
        )
        p_value = 2 * special.ndtr(-abs(scores.sum()) / max(len(scores), 1) ** 0.5)
        if len(scores) > 1 and p_value < SIGNIFICANCE:
            percentiles = listed(f"{percentile:.0%}" for percentile in held["percentile"])
            yield Finding(
                "warning",
                "holdout bias",
                f"The held-out diagonals fell at {percentiles} of their predictions' ranges. Taken "
                f"together, the model predicted too {'much' if scores.sum() < 0 else 'little'} "
                f"({_p(p_value)}).",
            )
    loo = evidence.tables.get("loo")
    if loo is not None and len(loo) == 2:
        difference, error = loo.iloc[1][["difference", "difference_error"]]
        if abs(difference) > 2 * error and abs(difference) > 2:
            better = loo.index[int(difference > 0)]
            yield Finding(
                "warning" if difference > 0 else "note",
                "leave-one-out",
                f"Cells left out are predicted better {better}, by {abs(difference):.1f} ± "
                f"{error:.1f} in log density.",
            )


def _sensitivity(evidence: Evidence) -> Iterator[Finding]:
    table = evidence.tables.get("sensitivity_scenarios")
    if table is not None and evidence.headline.reserve:
        changes: pd.Series = table.filter(regex="_change$").iloc[:, 0].dropna()
        assumption, scenario = changes.abs().idxmax()
        change = changes[assumption, scenario]
        yield Finding(
            "note",
            "sensitivity",
            f"Of the assumptions varied, the reserve moves most with {if_a_name(assumption)} "
            f"({scenario}): by {amount(change)}, or {change / evidence.headline.reserve:+.1%}.",
        )
    scaling = evidence.tables.get("power_scaling")
    if scaling is not None:
        notable = scaling.index[scaling["sensitivity"] > _NOTABLE_SENSITIVITY].difference(
            ["likelihood"]
        )
        if len(notable):
            yield Finding(
                "warning",
                "power-scaling",
                f"The posterior reserve is sensitive to the {listed(map(worded, notable))}: the "
                "data alone do not settle it.",
            )


def _year_end(evidence: Evidence) -> Iterator[Finding]:
    return year_end.find(evidence.tables)


def _ranges(evidence: Evidence) -> Iterator[Finding]:
    return ranges.find(evidence.headline, evidence.tables)


def _notes(evidence: Evidence) -> Iterator[Finding]:
    of_data = evidence.headline.triangle.notes
    for each in warnings_in(note for result in evidence.results.values() for note in result.notes):
        if each.topic != "sampler":  # its check has a finding of its own
            topic = "data" if each in of_data else "model"
            yield Finding.about(each.topic, "warning", topic, str(each))
    if count := len(of_data) - len(warnings_in(of_data)):
        notes = "is 1 note" if count == 1 else f"are {count} notes"
        yield Finding("note", "data", f"There {notes} about how the data were read.")


_EXAMINERS = (
    _engines,
    _calendar,
    _conflicts,
    _residuals,
    _predictive_checks,
    _out_of_sample,
    _notes,
    _year_end,
    _ranges,
    _sensitivity,
)
