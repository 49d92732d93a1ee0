import html
import json
import re
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest

import bayes_reserve as br
from tests.support import like, simulated

HEAD = 'engines = ["closed"]\n[data]\ndataset = "wuthrich_merz"\n[model]\nname = "odp"\n'
MARKUP = '=1+1 <script>alert("x")</script> {{ 7 * 7 }}\n[\n  a,\n]'


def loaded(tmp_path, text):
    (tmp_path / "study.toml").write_text(HEAD + text, "utf-8")
    return br.Study.load(tmp_path / "study.toml")


def test_the_manuals_example_reaches_the_page_and_its_stray_comment_is_a_warning(tmp_path):
    manual = (Path(__file__).parents[2] / "docs/validation.md").read_text("utf-8")
    study = loaded(tmp_path, re.search(r"```toml\n(\[validator].*?)```", manual, re.S)[1])
    validation, text = study.validate(), study.validator
    commented = {each.name: each for each in validation.findings if each.comment}
    assert commented["calendar trend"].comment == text["comments"]["calendar trend"]
    stray = commented["comment: prior conflict: origin 2019"]
    assert stray.severity == "warning"
    assert "is not a finding of this run" in stray.text
    page = html.unescape(validation.to_html()).split("<pre>")[0]
    for words in (text["author"], text["scope"], text["conclusion"], *text["comments"].values()):
        assert words in page


def test_it_stays_text_in_every_output_and_survives_the_study_file(tmp_path, wm):
    own = dict.fromkeys(("author", "scope", "conclusion"), MARKUP)
    own["comments"] = {"Benchmarks": MARKUP, MARKUP: "stray"}
    br.Study(br.ODP(), wm, engines=["closed"], validator=own).to_toml(tmp_path / "study.toml")
    study = br.Study.load(tmp_path / "study.toml")
    assert study.validator == own
    validation = study.validate()
    page = validation.to_html()
    assert "<script" not in page
    assert html.unescape(page).count(MARKUP) >= 5
    assert json.loads(validation.to_json())["validator"] == own
    validation.to_excel(tmp_path / "report.xlsx")
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    for sheet in ("findings", "about"):
        cells = [cell for row in book[sheet] for cell in row if cell.value == MARKUP]
        assert {cell.data_type for cell in cells} == {"s"}


def test_findings_of_one_topic_have_names_that_do_not_depend_on_each_other():
    clean = simulated(1, 16, 16)[0]
    shocked = like(clean, clean.incremental * (1 + 0.4 * (clean.calendar == 9)))
    ultimates = shocked.prior_ultimate - shocked.paid
    booked = [0.01 * ultimates[k] if k == 12 else 1e8 for k in range(16)]
    comments = {"booked reserve: origins below": "Agreed.", "calendar shock": "Which?"}
    study = br.Study(
        br.ODP(),
        shocked,
        engines=["closed"],
        accounts={"booked": booked},
        validator={"comments": comments},
    )
    found = {each.name: each for each in study.validate().findings}
    assert not any(name.endswith(")") for name in found)
    assert "origin 12 lies below" in found["booked reserve: origins below"].text
    assert [name for name in found if found[name].comment == "Agreed."] == [
        "booked reserve: origins below"
    ]
    assert 'Did you mean "calendar shock: 9"?' in found["comment: calendar shock"].text
    mended = replace(study, validator={"comments": {"calendar shock: 9": "Which?"}}).validate()
    assert [each.topic for each in mended.findings if each.comment] == ["calendar shock"]


@pytest.mark.parametrize(
    ("text", "message", "mended"),
    [
        ("[validator]\nauthor = 7", "must be text", '[validator]\nauthor = "7"'),
        ('[validator]\nauther = "A"', 'Did you mean "author"', '[validator]\nauthor = "A"'),
        (
            '[validator]\ncomments = "Fine."',
            r"headed \[validator.comments]",
            '[validator.comments]\n"engines" = "Fine."',
        ),
        (
            '[validator.comments]\na.b = "Fine."',
            "quotation marks",
            '[validator.comments]\n"a.b" = "Fine."',
        ),
    ],
)
def test_what_is_not_text_is_refused_before_the_work(tmp_path, text, message, mended):
    with pytest.raises(br.ReservingError, match=message):
        loaded(tmp_path, text)
    assert loaded(tmp_path, mended).validator
