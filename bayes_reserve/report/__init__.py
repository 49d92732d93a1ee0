"""Self-contained HTML pages. They present results and compute none."""

from bayes_reserve.report.book_page import book_html
from bayes_reserve.report.other_pages import backtest_html, sensitivity_html
from bayes_reserve.report.validation_page import validation_html
from bayes_reserve.report.year_end_page import roll_forward_html

__all__ = [
    "backtest_html",
    "book_html",
    "roll_forward_html",
    "sensitivity_html",
    "validation_html",
]
