import json
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import pytest

import bayes_reserve as br
from bayes_reserve.common.notes import note, warning

V1 = Path(__file__).parents[1] / "samples" / "v1"


def described(notes):
    return [(str(each), each.topic, each.severity) for each in notes]


def test_severity_and_topic_are_stored_and_not_guessed(wm, tmp_path):
    notes = (warning("data", "All is well."), note("mine", "The posterior has not converged: no."))
    fit = br.ODP().fit(replace(wm, notes=notes))
    fit.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert described(loaded.triangle.notes) == described(notes)
    assert described(loaded.notes) == described(fit.notes)


@pytest.mark.parametrize("kind", ["fit", "posterior", "bootstrap", "re-reserving"])
def test_version_1_keeps_every_note_and_gains_its_warnings(kind, tmp_path):
    with h5py.File(V1 / f"{kind}.nc") as file:
        stored = json.loads(file["content"][()])
    loaded = br.load(V1 / f"{kind}.nc")
    assert list(loaded.notes) == stored["result"]["notes"]
    assert list(loaded.triangle.notes) == stored["triangle"]["notes"]
    assert [each.topic for each in loaded.warnings] == ["sampler"] * (kind == "posterior")
    loaded.save(tmp_path / "again.nc")
    assert br.load(tmp_path / "again.nc").to_json() == loaded.to_json()


def test_version_1_warnings_are_recognised_by_their_wording(tmp_path):
    warnings = [
        "The most extreme 100 of 20,000 bootstrap draws give 61% of the variance, so their mean and error are unreliable. Read the quantiles instead.",
        "3 of 2,000 replicates had no finite estimate at all. They keep the original estimate, so the error is understated.",
        "The amounts were declared incremental but look cumulative: 98% of the steps along a row do not go down. Check the basis.",
        "Payments in development period 9 sum to less than zero within the fit, which a log link cannot follow. Nothing is projected there, and those cells leave the fit; ChainLadder would project a recovery.",
        'σ² is estimated at or below 0 and is set to 0, so the error has no process noise and is too small. Prefer variances="reml", or the posterior.',
    ]
    path = shutil.copyfile(V1 / "fit.nc", tmp_path / "fit.nc")
    with h5py.File(path, "a") as file:
        content = json.loads(file["content"][()])
        for part in ("result", "triangle"):
            content[part]["notes"] += [
                *warnings,
                "Row 12 of paid.csv holds totals and was not read.",
            ]
        file["content"][()] = json.dumps(content)
    loaded = br.load(path)
    assert list(loaded.warnings) == warnings
    assert [each for each in loaded.triangle.notes if each.severity == "warning"] == warnings
