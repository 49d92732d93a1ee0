"""The year-end review: a roll-forward's page, and the validation report's sections."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayes_reserve.common.atomic import PathLike
from bayes_reserve.common.display import amount, note_lines
from bayes_reserve.plots.year_end import run_off, waterfall
from bayes_reserve.report.page import Page

type Parts = Mapping[str, Any]

_CELLS_SHOWN = 10


def roll_forward_html(
    subtitle: str, tables: Parts, notes: Sequence[str], path: PathLike | None
) -> str:
    page, total = Page("Roll-forward of the reserve", subtitle), tables["summary"].iloc[-1]
    figures = {
        "Opening reserve": total["opening_reserve"],
        "Expected payments": total["expected_paid"],
        "Actual payments": total["actual_paid"],
        "Development result": total["development_result"],
        "Closing reserve, all origins": tables["waterfall"]["closing_reserve"].iloc[-1],
    }
    page.add("cards", cards={k: amount(v, total["opening_reserve"]) for k, v in figures.items()})
    page.bullets(note_lines(notes, ""))
    _movement(page, tables["summary"], tables)
    page.subsection("Behind the percentiles")
    page.table(
        tables["payments"],
        "Payments within the previous triangle's development periods. Any beyond are called later.",
    )
    page.table(tables["development"], "The like-for-like result, and the error foreseen for it.")
    return page.render(path)


def _movement(page: Page, summary: Any, tables: Parts) -> None:
    steps = tables["waterfall"]
    page.section("Since the previous valuation")
    page.table(
        summary,
        "For the origins that were open. A loss is negative. The last percentile is that of the "
        "like-for-like result, which holds data and assumptions and is before any tail; low is "
        "adverse. The paid percentile counts only the previous triangle's development periods.",
    )
    page.figure(lambda: waterfall(steps), "The move in the total reserve.")
    page.table(steps, "The same steps by origin.", like=steps.abs().max().max())
    if len(tables["restatements"]):
        page.table(tables["restatements"], "Past figures that differ between the two data sets.")
    else:
        page.text("No past figure differs between the two valuations' data.")


def add_judgement(page: Page, parts: Parts, has_exclusions: bool) -> None:
    page.section("Judgement")
    page.subsection("Exclusions")
    if has_exclusions:
        page.table(
            parts["exclusions"],
            "Paid, but not evidence: the closed figures before each exclusion, and its effect on "
            "them. Excluding wild cells flatters the error.",
        )
    else:
        page.text("No cell is excluded.")
    page.subsection("Influential cells")
    influence = parts["influence"]
    page.table(
        influence if isinstance(influence, str) else influence[:_CELLS_SHOWN],
        "The change in the reserve before any tail, if one cell is excluded: by the closed form "
        "where the model has one, and refitted. Cells that it cannot do without are not ranked.",
    )
    page.subsection("Link ratios")
    page.table(
        parts["link_ratios"], "By the period that each leads out of, excluded ones too.", 0.1
    )
    if not isinstance(parts["link_ratios"], str):
        page.table(parts["factors"], "Chain ladder's factors, from the links that count.", 0.1)
        page.table(parts["mack_tests"], "Mack's tests of chain ladder's assumptions.")


def add_review(page: Page, parts: Parts, notes: Sequence[str]) -> None:
    """The sections that need a booked reserve or a previous valuation."""
    if "booked" in parts:
        page.section("Booked reserves")
        page.table(parts["booked"], "The percentile is the probability that the amount suffices.")
        page.table(parts["booked_by_model"], "The percentiles under each engine and model.", 1.0)
    if isinstance(parts.get("roll_forward"), str):
        page.section("Since the previous valuation")
        page.table(parts["roll_forward"])
    elif "roll_forward" in parts:
        _movement(page, parts["roll_forward"], parts)
        page.bullets(note_lines(notes, ""))


def add_run_off(page: Page, table: Any) -> None:
    page.table(table, "The run-off of risk: the error of each future year's development result.")
    if not isinstance(table, str) and len(table):
        page.figure(lambda: run_off(table), "The reserve and the one-year error, as they run off.")
