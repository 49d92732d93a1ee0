"""The validation report."""

import pandas as pd

from bayes_reserve import datasets, plots
from bayes_reserve.common.atomic import PathLike
from bayes_reserve.common.display import amount
from bayes_reserve.report.content import Content
from bayes_reserve.report.other_pages import CONFLICTS, DERIVATIVES, POWER_SCALING, add_scenarios
from bayes_reserve.report.page import Page
from bayes_reserve.report.year_end_page import add_judgement, add_review, add_run_off
from bayes_reserve.results.fit import Fit
from bayes_reserve.results.simulation import Bootstrap, Posterior
from bayes_reserve.validation.validate import Validation

_MODEL_TABLES = {
    "credibility": "By origin: the weight of its own experience against its ψ.",
    "pattern": (
        "By development period: the external pattern, the portfolio's, and the weight between them."
    ),
}


def validation_html(validation: Validation, path: PathLike | None) -> str:
    report = Content.of(validation)
    model, triangle = report.headline.model, report.headline.triangle
    size = "{} origins by {} development periods".format(*triangle.shape)
    page = Page(
        report.facts["title"] or f"Reserve validation: {triangle.name}",
        f"{model.title} on {triangle.name}: {size}, {triangle.grain}, valued at "
        f"{triangle.valuation}",
    )
    for add in (
        _overview,
        _data,
        _model,
        _engines,
        _year_end,
        _context,
        _model_fit,
        _sensitivity,
        _repeating,
    ):
        add(page, report)
    return page.render(path)


def _overview(page: Page, report: Content) -> None:
    result = report.headline
    low, high = (amount(result.value_at_risk(level), result.reserve) for level in (0.05, 0.95))
    passed = sum(report.parts["checks"]["status"] == "pass")
    cards = {
        f"Reserve, {result.engine}": amount(result.reserve),
        "Prediction error": amount(result.prediction_error, result.reserve),
        "90% range": f"{low} to {high}",
        "Engines": report.facts["verdict"],
        "Checks passed": f"{passed} of {len(report.parts['checks'])}",
    }
    page.add("cards", cards=cards)
    page.add("findings", findings=report.parts["findings"].to_dict("records"))
    page.add("contents")


def _data(page: Page, report: Content) -> None:
    triangle = report.headline.triangle
    page.section("Data")
    if triangle.name in datasets.names():
        page.text(f"Source: {datasets.credit(triangle.name)}")
    page.bullets(triangle.notes)
    payments = triangle.to_frame()
    page.table(
        payments, "Incremental payments, by development period.", like=payments.abs().max().max()
    )
    by_origin = {
        "paid": triangle.paid,
        "exposure": triangle.exposure,
        "prior_ultimate": triangle.prior_ultimate,
    }
    page.table(
        pd.DataFrame({k: v for k, v in by_origin.items() if v is not None}, index=payments.index)
    )
    if triangle.counts is not None:
        counts = pd.DataFrame(triangle.counts, index=payments.index, columns=payments.columns)
        page.table(counts, "Numbers of payments.", like=1e6)


def _model(page: Page, report: Content) -> None:
    model, result = report.headline.model, report.headline
    page.section("Model and priors")
    page.text(model.description)
    settings = model.settings()
    priors = (
        settings.pop("priors", {})
        if any(isinstance(r, Posterior) for r in report.results.values())
        else {}
    )
    rows = {name: _setting(value) for name, value in settings.items() if name != "priors"}
    rows |= {f"prior on {name}": _setting(prior) for name, prior in priors.items()}
    page.table(
        pd.DataFrame({"value": rows}).rename_axis("setting"),
        "A dispersion that is not listed is estimated.",
    )
    page.bullets(note for note in result.notes if note not in report.headline.triangle.notes)
    page.table(report.parts["parameters"], f"Estimates, from the {result.engine}.")
    for name in (name for name in _MODEL_TABLES if name in result.table_names):
        page.table(result.table(name), _MODEL_TABLES[name])
    if isinstance(result, Fit) and "profile" in result.table_names:
        page.figure(lambda: plots.power_profile(result), "The profile over the power.")


def _setting(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(
            _setting(v) if k == "family" else f"{k} {_setting(v)}" for k, v in value.items()
        )
    if isinstance(value, list):
        return f"[{', '.join(map(_setting, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _engines(page: Page, report: Content) -> None:
    summary, results, like = (
        report.parts["engines"],
        report.results,
        report.headline.prediction_error,
    )
    page.section("Engines compared")
    page.table(summary["reserve"], "Reserves.", like)
    page.table(
        summary["prediction_error"],
        "Prediction errors: the root mean square error of prediction.",
        like,
    )
    parts = report.headline.summary().drop(columns=["paid", "ultimate"])
    page.table(parts, f"The {report.headline.engine} in its parts.", like)
    if len(results) > 1:
        bridge = report.parts["bridge"]
        page.subsection("Bridge")
        page.table(bridge.drop(columns="cause"), "Totals before any tail.", like)
        page.bullets(
            f"{str(engine).capitalize()}. {cause}" for engine, cause in bridge["cause"][1:].items()
        )
    if len(report.parts["checks"]):
        page.subsection("Checks")
        page.table(
            report.parts["checks"],
            "Each value should lie within the tolerance of what is expected.",
        )
        page.table(report.parts["dispersions"], "The dispersions, estimated twice.")
    page.text(f"Shared by all engines, and so not checked: {'; '.join(report.facts['unchecked'])}.")
    for result in results.values():
        if isinstance(result, Bootstrap):
            page.subsection("Bootstrap")
            page.bullets(note for note in result.notes if note not in report.headline.notes)
            page.table(
                result.msep(),
                "Root MSEP: closed, averaged over the replicates' estimates, and as simulated.",
                like,
            )
    page.section("Distributions")
    page.figure(lambda: plots.distributions(results), "The total outstanding claims by engine.")
    page.table(
        report.parts["quantiles"],
        "Quantiles of the total. The closed form is read as a lognormal.",
        like,
    )


def _year_end(page: Page, report: Content) -> None:
    add_judgement(page, report.parts, bool(report.headline.triangle.exclusions))
    add_review(page, report.parts, report.facts["roll_forward_notes"])


def _context(page: Page, report: Content) -> None:
    result, table = report.headline, report.parts["benchmarks"]
    page.section("Benchmarks")
    page.figure(
        lambda: plots.benchmarks(table, result),
        "Other methods on the same data, with default settings.",
    )
    page.table(table.dropna(subset="reserve").drop(columns="refusal"), like=result.prediction_error)
    page.bullets(f"{name} gives no result. {why}" for name, why in table["refusal"].items() if why)
    page.section("One-year view and cash flows")
    page.table(
        report.parts["one_year"],
        "The error of the one-year development result. Re-reserving holds the dispersions; "
        "re-estimating estimates them again, and gives the 99.5% loss.",
        result.prediction_error,
    )
    add_run_off(page, report.parts["run_off"])
    page.figure(lambda: plots.cash_flows(result), f"Expected payments, from the {result.engine}.")
    page.table(report.parts["cash_flows"])
    page.table(
        report.parts["accounts"],
        "Figures for accounts, by engine. The capital needs the closed form's one-year view.",
    )


def _model_fit(page: Page, report: Content) -> None:
    result = report.headline
    page.section("Model fit")
    page.text(
        "Engines that agree can all rest on a model that does not suit the data. This section "
        "examines the model."
    )
    page.subsection("Residuals")
    if "residuals" in result.table_names:
        page.figure(
            lambda: plots.residuals(result),
            "Standardised residuals; the line joins each period's mean.",
        )
        page.figure(
            lambda: plots.residual_heat_map(result),
            "The same residuals by cell. A cell that the model must fit exactly has none.",
        )
    else:
        page.add("absent", text=f"This {result.model.title} result has no residuals.")
    page.subsection("Calendar trend and shocks")
    page.table(
        report.parts["calendar_tests"],
        "From a Poisson-gamma fit with this model's ψ: the trend a year, and each calendar period "
        "against the trend and the others, as shares. Shocks' p-values allow for "
        "the number of tests.",
    )
    page.subsection("Conflict between prior and data")
    page.table(report.parts["conflicts"], CONFLICTS)
    page.subsection("Predictive checks")
    page.table(
        report.parts["predictive_checks"],
        "Departures from a plain volume-by-pattern fit, as shares of the total paid. Each p is the "
        "share of simulated triangles that exceed the data; near 0 or 1 is a misfit.",
    )
    if not isinstance(report.parts["predictive_diagonals"], str):
        page.figure(
            lambda: plots.predictive_check(report.parts["predictive_diagonals"]),
            "Payments by calendar period. The prior's fixed effects are held at their estimates.",
        )
    page.subsection("Leave-one-out")
    page.table(
        report.parts["loo"],
        "Expected log predictive density (ELPD); higher is better. Cells with Pareto k above 0.7 "
        "are unreliable.",
    )
    page.subsection("Held-out diagonals")
    page.table(
        report.parts["holdout"],
        "The payments after each valuation, predicted from the data up to it.",
    )
    if not isinstance(report.parts["holdout"], str):
        page.figure(lambda: plots.holdout(report.parts["holdout"]), "Held-out payments.")
    page.subsection("Sampler")
    page.table(
        report.parts["diagnostics"],
        "The worst values over all parameters, and those of the total reserve.",
    )
    posteriors = [r for r in report.results.values() if isinstance(r, Posterior)]
    if posteriors:
        caption = (
            "Each chain's ranks against uniform, thinned to independence. A p-value near 0 marks "
            "chains that differ."
        )
        page.figure(lambda: plots.ranks(posteriors[-1]), caption)


def _sensitivity(page: Page, report: Content) -> None:
    page.section("Sensitivity")
    add_scenarios(page, report.parts, report.facts["scenario_notes"])
    page.table(report.parts["power_scaling"], POWER_SCALING)
    page.table(report.parts["derivatives"], DERIVATIVES)


def _repeating(page: Page, report: Content) -> None:
    facts = report.facts
    page.section("Repeating this report")
    versions = ", ".join(f"{name} {number}" for name, number in facts["versions"].items())
    page.bullets(
        [
            f"Seed: {facts['seed']}",
            f"SHA-256 of the data: {facts['data_sha256']}",
            f"Versions: {versions}",
        ]
    )
    page.text(
        "Save the study below as study.toml, beside any data file that it names, and run: "
        "bayes-reserve validate study.toml"
    )
    page.add("code", text=facts["study"])
