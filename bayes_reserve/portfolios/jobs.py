"""Run models over many segments, in parallel, with checkpoints."""

import hashlib
import json
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_reserve.common import checks
from bayes_reserve.common.atomic import PathLike, check_writable, write_text
from bayes_reserve.common.notes import Note, note
from bayes_reserve.common.tables import plain
from bayes_reserve.engines.running import check_settings, progress_bar
from bayes_reserve.engines.workers import in_workers
from bayes_reserve.errors import ReservingError
from bayes_reserve.models.base import Model
from bayes_reserve.reading.read import Segments
from bayes_reserve.results.base import Result
from bayes_reserve.triangle import Triangle
from hlik.refit.sources import HLIK_AT_IMPORT, source_digest

CHECKPOINT_VERSION = 1
# A checkpoint holds the figures of the code that wrote it, whatever the release was called.
_CODE = (HLIK_AT_IMPORT, source_digest(Path(__file__).parents[1]))
_OPTIONS = {
    "bayes": ("draws", "tune", "chains", "target_accept", "dispersions"),
    "bootstrap": ("n", "method"),
    "re-reserving": ("n", "dispersions"),
}

type Rows = list[dict[str, Any]]
type Candidates = Model | Iterable[Model] | Mapping[str, "Model | Candidate"]


@dataclass(frozen=True)
class Candidate:
    """A model with the engine to run, by default its first, and that engine's options."""

    model: Model
    engine: str | None = None
    options: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise ReservingError(f"{self.model!r} is not a model. Give one such as PoissonGamma().")
        engine = checks.choice(
            f"engine for {self.model.title}:",
            self.engine or self.model.engines[0],
            self.model.engines,
        )
        object.__setattr__(self, "engine", engine)
        if engine in _OPTIONS:
            self._check_options(engine, self.options or {})

    def _check_options(self, engine: str, options: Mapping[str, Any]) -> None:
        """Now, or a mistake would come back as every segment's own failure."""
        valid = (*_OPTIONS[engine], "threads", "progress")
        check_settings(checks.known_keys(f"the {engine} engine's options", options, valid))
        if options.get("method") is not None:
            checks.choice("bootstrap method", options["method"], self.model.bootstrap_methods)
        if "dispersions" in options:
            other = "random" if engine == "bayes" else "estimated"
            checks.choice("dispersions", options["dispersions"], ("fixed", other))

    def run(self, triangle: Triangle, seed: int | None = None, **running: Any) -> Result:
        model = self.model
        if self.engine == "closed":
            return model.fit(triangle)
        methods = {
            "bayes": model.sample,
            "bootstrap": model.bootstrap,
            "re-reserving": model.re_reserve,
        }
        method: Any = methods[str(self.engine)]
        return method(triangle, seed=seed, **(dict(self.options or {}) | running))


def candidates(
    models: Candidates, engine: str | None, options: Mapping[str, Any]
) -> dict[str, Candidate]:
    if not isinstance(models, Mapping):
        each = [models] if isinstance(models, Model) else checks.sequence("models", models)
        models = {Candidate(model).model.name: model for model in each}
        if len(models) < len(each):
            raise ReservingError("Two models have one name. Give a mapping with a name for each.")
    if not models:
        raise ReservingError("Give at least one model.")
    checks.known_keys(
        "the engine's options",
        options,
        ("n", "method", "draws", "tune", "chains", "target_accept", "dispersions"),
    )
    return {
        str(k): m if isinstance(m, Candidate) else Candidate(m, engine, options)
        for k, m in models.items()
    }


def as_segments(data: Triangle | Mapping[Any, Triangle]) -> Segments:
    if isinstance(data, Segments):
        return data
    triangles = {data.name: data} if isinstance(data, Triangle) else data
    if not isinstance(triangles, Mapping) or not all(
        isinstance(t, Triangle) for t in triangles.values()
    ):
        raise ReservingError(
            "Give a Triangle, a mapping of names to triangles, or read_segments' result."
        )
    if not triangles:
        raise ReservingError("There are no segments.")
    return Segments(triangles)


def check_segment_columns(segments: Segments, results: Iterable[str]) -> None:
    if clash := {"model", "engine", "status", "cause", *results} & set(segments.by):
        raise ReservingError(
            f'Rename the segment column "{clash.pop()}": the results use that name.'
        )


def _digest(*parts: Any) -> str:
    return hashlib.sha256(
        json.dumps(plain(parts), sort_keys=True, default=str).encode()
    ).hexdigest()


def _attempt(task: Callable[..., Rows], key: str, *arguments: Any) -> tuple[str, Rows]:
    try:
        return key, plain([{"status": "ok", **row} for row in task(*arguments)])
    except ReservingError as error:
        return key, [{"status": "refused", "cause": str(error)}]
    except Exception as error:  # one segment's failure must not stop the others
        return key, [{"status": "error", "cause": f"{type(error).__name__}: {error}"}]


def run_all(
    task: Callable[..., Rows],
    settings: Mapping[str, Any],
    chosen: Mapping[str, Candidate],
    segments: Segments,
    seed: int,
    workers: int | None,
    checkpoint: PathLike | None,
    progress: bool | None,
    keep: Callable[[Rows], Rows] = list,
) -> tuple[pd.DataFrame, list[Note]]:
    """``task(candidate, triangle, seed, settings)`` for every pair, as one table in a fixed order.

    A segment's seed comes from its name, so it does not depend on the workers or the other
    segments. ``keep`` converts each job's rows as they arrive. The notes are about the run itself.
    """
    if workers is not None and workers != -1:
        checks.whole("workers", workers, 1)
    folder, jobs, keys = _folder(checkpoint), {}, {}
    for name, candidate in chosen.items():
        for segment, triangle in segments.items():
            own_seed = int(_digest(seed, str(segment))[:8], 16)
            described = (
                candidate.model.settings(),
                candidate.engine,
                candidate.options,
                triangle.fingerprint(),
            )
            keys[name, segment] = _digest(
                _CODE, task.__name__, settings, own_seed, described, triangle.notes
            )
            jobs[keys[name, segment]] = (candidate, triangle, own_seed, settings)
    done = {key: keep(rows) for key in jobs if folder and (rows := _resume(folder / f"{key}.json"))}
    pending = [(task, key, *job) for key, job in jobs.items() if key not in done]
    notes: list[Note] = []
    with progress_bar("Segments", len(jobs), progress) as report:
        report(len(done))
        for key, rows in in_workers(_attempt, pending, workers):
            done[key] = keep(rows)
            if folder and rows[0]["status"] != "error":
                notes += _store(folder / f"{key}.json", rows)
            report(len(done))

    def labels(name: str, segment: Hashable) -> dict[str, Any]:
        values = segment if isinstance(segment, tuple) and len(segments.by) > 1 else (segment,)
        return dict(zip(segments.by, values, strict=True)) | {
            "model": name,
            "engine": chosen[name].engine,
        }

    table = [labels(*pair) | row for pair, key in keys.items() for row in done[key]]
    refused = segments.refused.items()
    table += [
        labels(name, s) | {"status": "refused", "cause": why}
        for name in chosen
        for s, why in refused
    ]
    frame = pd.DataFrame(table)
    return frame.assign(cause=frame["cause"].fillna("") if "cause" in frame else ""), notes[:1]


def _folder(checkpoint: PathLike | None) -> Path | None:
    if checkpoint is None:
        return None
    folder = Path(checkpoint).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ReservingError(
            f"Cannot use {checkpoint} as the checkpoint folder: {error.strerror}."
        ) from error
    check_writable(folder / "checkpoint.json")
    return folder


def _store(path: Path, rows: Rows) -> list[Note]:
    """A checkpoint that cannot be written is no reason to lose the run."""
    try:
        write_text(path, json.dumps({"format_version": CHECKPOINT_VERSION, "rows": rows}))
    except ReservingError as error:
        return [
            note(
                "checkpoint",
                f"Some segments have no checkpoint, so a rerun would repeat them. {error}",
            )
        ]
    return []


def _resume(path: Path) -> Rows | None:
    """A finished segment's rows. A file that cannot be used only means doing the work again."""
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        return stored["rows"] if stored["format_version"] == CHECKPOINT_VERSION else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def run_quietly(candidate: Candidate, triangle: Triangle, seed: int) -> Result:
    """The workers already fill the cores."""
    return candidate.run(triangle, seed, threads=1, progress=False)
