"""What every model offers: settings, and a method for each engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, Self

from bayes_reserve import _checks
from bayes_reserve.errors import ReservingError, listed, unknown
from bayes_reserve.inflation import Inflation
from bayes_reserve.io.tables import plain
from bayes_reserve.models import doubts
from bayes_reserve.models.basis import Basis
from bayes_reserve.models.solution import Solution
from bayes_reserve.notes import Note
from bayes_reserve.priors import Prior
from bayes_reserve.results.fit import Fit
from bayes_reserve.results.simulation import Bootstrap, Posterior, ReReserving
from bayes_reserve.tail import Tail, TailEstimate
from bayes_reserve.triangle import Triangle
from hlik import HGLMError
from hlik.threads import one_blas_thread

if TYPE_CHECKING:
    import pymc as pm

WITH, WITHOUT = "with calendar effects", "without calendar effects"
MODELS: dict[str, type["Model"]] = {}
_NESTED: dict[str, tuple[Any, str]] = {
    "tail": (Tail, "a Tail, such as Tail(1.05)"),
    "inflation": (Inflation, "an Inflation, such as Inflation(past=0.03, future=0.05)"),
}
_ENGINES = {
    "closed": "fit",
    "bayes": "sample",
    "bootstrap": "bootstrap",
    "re-reserving": "re_reserve",
}


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """A model's settings. Change them with ``replace``, which returns a copy.

    Every model takes a ``tail`` and an ``inflation``. If the valuation falls inside the latest
    origin, ``latest_origin`` says whether to reserve for what has "occurred" (the default) or for
    the "whole" period, and ``latest_volume`` whether its volume is "to-date" or "whole".
    """

    name: ClassVar[str]  # in study files and on the command line
    title: ClassVar[str]
    description: ClassVar[str]
    engines: ClassVar[tuple[str, ...]] = ("closed",)
    bootstrap_methods: ClassVar[Mapping[str, str]] = {}  # each with its description; default first
    default_priors: ClassVar[Mapping[str, Prior]] = {}
    _sampler_defaults: ClassVar[Mapping[str, Any]] = {
        "draws": 2000,
        "tune": 700,
        "target_accept": 0.95,
    }
    _extra_scenarios: ClassVar[Mapping[str, tuple[float, float]]] = {}  # settings worth varying

    tail: Tail | None = None
    inflation: Inflation | None = None
    latest_origin: str | None = None
    latest_volume: str | None = None

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            MODELS.setdefault(cls.name, cls)

    def __post_init__(self) -> None:
        for name, (kind, example) in _NESTED.items():
            value = getattr(self, name)
            if isinstance(value, Mapping):
                keys = [field.name for field in fields(kind)]
                self._set(name, kind(**_checks.known_keys(f"the {name}", value, keys)))
            elif value is not None and not isinstance(value, kind):
                raise ReservingError(f"{name} must be {example}, not {value!r}.")
        self._check(_checks.choice, "latest_origin", valid=("occurred", "whole"))
        self._check(_checks.choice, "latest_volume", valid=("to-date", "whole"))

    def fit(self, triangle: Triangle) -> Fit:
        """The closed-form reserve and its mean square error of prediction."""
        return self._fit(self._solve(triangle, "closed"))

    def graph(self, triangle: Triangle, dispersions: str = "random") -> "pm.Model":
        """The PyMC model that ``sample`` draws from, for you to inspect or extend."""
        fixed = _checks.choice("dispersions", dispersions, ("random", "fixed")) == "fixed"
        return self._solve(triangle, "bayes").graph(fixed).model()

    def sample(
        self,
        triangle: Triangle,
        *,
        seed: int | None = None,
        dispersions: str = "random",
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        target_accept: float | None = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Posterior:
        """The posterior predictive, from ``chains`` chains of ``draws`` draws each.

        ``dispersions="fixed"`` holds them at their closed estimates. Without a seed, one is drawn
        and recorded in the result. The defaults are 2,000 draws after 700 tuning steps at a target
        acceptance of 0.95; ``Drift`` has its own.
        """
        _checks.choice("dispersions", dispersions, ("random", "fixed"))
        solution = self._solve(triangle, "bayes")
        from bayes_reserve.engines.posterior import sample

        given = {"draws": draws, "tune": tune, "target_accept": target_accept}
        settings = {**self._sampler_defaults, **{k: v for k, v in given.items() if v is not None}}
        return sample(
            self,
            solution,
            seed=seed,
            dispersions=dispersions,
            chains=chains,
            threads=threads,
            progress=progress,
            **settings,
        )

    def bootstrap(
        self,
        triangle: Triangle,
        n: int = 20_000,
        *,
        seed: int | None = None,
        method: str | None = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Simulate ``n`` triangles and refit each. ``bootstrap_methods`` lists the methods."""
        from bayes_reserve.engines.bootstrap import bootstrap

        solution = self._solve(triangle, "bootstrap")
        method = next(iter(self.bootstrap_methods)) if method is None else method
        _checks.choice("bootstrap method", method, self.bootstrap_methods)
        return bootstrap(self, solution, n, seed, method, threads=threads, progress=progress)

    def re_reserve(
        self,
        triangle: Triangle,
        n: int = 20_000,
        *,
        seed: int | None = None,
        dispersions: str = "fixed",
        threads: int | None = None,
        progress: bool | None = None,
    ) -> ReReserving:
        """Simulate next year's payments and refit; ``dispersions`` is "fixed" or "estimated"."""
        from bayes_reserve.engines.bootstrap import re_reserve

        solution = self._solve(triangle, "re-reserving")
        return re_reserve(self, solution, n, seed, dispersions, threads=threads, progress=progress)

    def replace(self, **changes: Any) -> Self:
        _checks.known_keys(f"the {self.name} model", changes, self._setting_names())
        return replace(self, **changes)

    def settings(self) -> dict[str, Any]:
        """The model as plain values, as a study file's ``[model]`` table has them."""
        values = {name: getattr(self, name) for name in self._setting_names()}
        for name in _NESTED:
            if values[name] is not None:
                values[name] = {k: v for k, v in asdict(values[name]).items() if v is not None}
        if self.default_priors:
            values["priors"] = {name: prior.settings() for name, prior in self._priors().items()}
        return plain({"name": self.name} | {k: v for k, v in values.items() if v is not None})

    @staticmethod
    def from_settings(settings: Mapping[str, Any]) -> "Model":
        """The model that ``settings`` describes; its ``name`` picks the class."""
        rest = dict(settings)
        name = rest.pop("name", None)
        if not isinstance(name, str) or name not in MODELS:
            raise unknown("model", name, MODELS)
        valid = MODELS[name]._setting_names()
        return MODELS[name](**_checks.known_keys(f"the {name} model", rest, valid))

    @abstractmethod
    def _solution(self, basis: Basis) -> Solution: ...

    def _holding(self, draw: Mapping[str, Any]) -> Self:
        """This model with its dispersions fixed at those of one posterior draw."""
        raise NotImplementedError

    def _calendar_variants(self) -> dict[str, "Model"]:
        """The model with and without calendar effects, by name, if it can have them."""
        return {}

    @property
    def _is_scale_free(self) -> bool:
        """Whether the level of the reserve comes from the data, and not from prior ultimates."""
        return True

    @property
    def _follows_trends(self) -> bool:
        return False

    @property
    def _effect_priors(self) -> list[str]:
        return [name for name in self.default_priors if name.startswith(("cv_", "step_"))]

    def _as_closed(self) -> Self:
        """This model without the options that only its posterior has."""
        return self

    def _solve(self, triangle: Triangle, engine: str | None = None) -> Solution:
        if not isinstance(triangle, Triangle):
            raise ReservingError(
                f"A model takes a Triangle, not {type(triangle).__name__}. Make one with "
                "read_triangle or Triangle.from_array."
            )
        if engine is not None and engine not in self.engines:
            others = [cls.__name__ for cls in MODELS.values() if engine in cls.engines]
            raise ReservingError(
                f"{self.title} has no {engine} engine ({_ENGINES[engine]}); it has "
                f"{listed(self.engines)}. Models with one: {listed(others, 10)}."
            )
        try:
            with one_blas_thread(2 * sum(triangle.shape)):
                basis = Basis(triangle, self.inflation, self.latest_origin, self.latest_volume)
                return self._solution(basis)
        except HGLMError as error:
            likely = [each for each in triangle.notes if each.topic in ("basis", "incurred")]
            remedy = (
                " ".join(likely) or "Fix the dispersions, or use a model with fewer parameters."
            )
            raise ReservingError(
                f"{self.title} cannot be fitted to {triangle.name}: {error}. {remedy}"
            ) from error

    def _fit(self, solution: Solution, with_tail: bool = True) -> Fit:
        small = one_blas_thread
        shared, _ = (self if with_tail else replace(self, tail=None))._shared(solution, [])
        return Fit(
            **shared,
            estimates=solution.estimates,
            _expected=solution.expected.reshape(solution.grid.shape) * solution.basis.prices,
            _terms=solution.terms,
            _one_year=cache(small()(solution.one_year)),
            _tables={name: cache(small()(make)) for name, make in solution.tables().items()},
        )

    def _shared(
        self,
        solution: Solution,
        notes: list[Any],
        closed_notes: bool = True,
        reserves: Any = None,
    ) -> tuple[dict[str, Any], TailEstimate | None]:
        """The fields that all results have, and the tail. ``reserves`` replace the closed ones."""
        triangle = solution.basis.source
        tail, tail_notes = (None, []) if self.tail is None else self.tail._estimate(triangle)
        own: list[Note] = [*solution.notes, *(solution.closed_notes if closed_notes else ())]
        with one_blas_thread(2 * sum(triangle.shape)):
            own += doubts.find(solution, reserves, self._solve)
        notes = [*triangle.notes, *own, *tail_notes, *notes]
        return {"model": self, "triangle": triangle, "notes": tuple(notes), "_tail": tail}, tail

    @classmethod
    def _setting_names(cls) -> list[str]:
        shared = {field.name for field in fields(Model)}
        return sorted((field.name for field in fields(cls)), key=lambda name: name in shared)

    def _priors(self) -> dict[str, Prior]:
        return {**self.default_priors, **(getattr(self, "priors", None) or {})}

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check(self, check: Callable[..., Any], *names: str, **bounds: Any) -> None:
        """Check and normalise the settings that are given; only optional ones may be None."""
        defaults = {field.name: field.default for field in fields(self)}
        for name in names:
            if getattr(self, name) is not None or defaults[name] is not None:
                self._set(name, check(name, getattr(self, name), **bounds))

    def _check_one_of(self, *names: str) -> None:
        if sum(getattr(self, name) is not None for name in names) > 1:
            raise ReservingError(f"Give only one of {listed(names)}.")

    def _check_priors(self) -> None:
        given = getattr(self, "priors", None)
        if given is not None:
            given = _checks.known_keys(f"the {self.name} priors", given, self.default_priors)
            chosen = {name: Prior.from_settings(prior) for name, prior in given.items()}
            changed = {k: prior for k, prior in chosen.items() if prior != self.default_priors[k]}
            self._set("priors", changed or None)
