"""From the keys of a problem file with a `process` to an Option."""

import re
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from deepobstacle.errors import InputError, quoted, suggest
from deepobstacle.problem import limits
from deepobstacle.problem.build import point_of
from deepobstacle.problem.domains.cylinder import at_time
from deepobstacle.problem.formula import Scope, Table
from deepobstacle.problem.reading import Reader
from deepobstacle.problem.stopping.correlation import KEY, Correlation
from deepobstacle.problem.stopping.option import Option
from deepobstacle.problem.stopping.process import BlackScholes, Diffusion, Field, Process

_MODELS = {"black_scholes": "drift", "diffusion": "dividend"}  # with the key that each lacks
_STYLES = ("american", "european")
_PERCENT = re.compile(r"(?<![\w.])([0-9]+\.?[0-9]*|\.[0-9]+)\s*%(?=\s*(?:$|[,\]]))")
# Above these, a number was probably meant in percent.
_USUAL = {"process.volatility": 3.0, "process.dividend": 1.0, "rate": 1.0}
_MOST_DISCOUNT = 50  # rate times maturity; far beyond, the discount leaves float32
_ROUNDING = 1e-9  # of the maturity, in a date


def sources_of(keys: Mapping[str, Any]) -> list[Any]:
    """The problem's formulas."""
    process = keys["process"]
    sources = [keys["payoff"], *(process[k] for k in ("start", "volatility", "dividend", "drift"))]
    return [source for source in sources if source is not None and not callable(source)]


def build_option(keys: Mapping[str, Any], tables: Mapping[str, Table]) -> tuple[Option, list[str]]:
    """The problem, and warnings about it."""
    d, given = keys["d"], {f"process.{key}": value for key, value in keys["process"].items()}
    given |= {key: keys[key] for key in ("rate", "maturity", "payoff")}
    for key, example in (
        ("process.model", "black_scholes"),
        ("process.start", "100"),
        ("process.volatility", "0.2"),
        ("maturity", "1"),
        ("payoff", "max(100 - x, 0)"),
    ):
        if given[key] is None:
            raise InputError(f"{key} is missing: write, say, '{key.split('.')[-1]}: {example}'.")
    given |= {key: _shares(given[key]) for key in (*_USUAL, "process.drift", KEY)}
    reader = Reader(Scope(d, keys["define"], tables, sources=sources_of(keys), timed=True), d, True)
    rate, maturity = (_number(key, given[key], reader.scope) for key in ("rate", "maturity"))
    if maturity <= 0:
        raise InputError(f"maturity must be positive, not {maturity:g}.")
    if abs(rate) * maturity > _MOST_DISCOUNT:
        raise InputError(f"rate times maturity is {rate * maturity:g}. For 5%, write rate: 0.05.")
    dates = _dates(keys["exercise"], maturity, reader.scope)
    horizon = maturity if dates is None else float(dates[-1])
    process, sizes = _process(given, reader, rate, horizon)
    warnings = [
        f"{key} is {size:g}, which means {100 * size:g}%. For {size:g}%, write {size / 100:g}."
        for key, size in (sizes | {"rate": rate}).items()
        if abs(size) >= _USUAL[key]
    ]
    if horizon < maturity:
        warnings.append(
            f"exercise ends at {horizon:g}, so the option does too. To exercise at the maturity "
            f"as well, add {maturity:g} to the dates."
        )
    payoff = reader.function("payoff", given["payoff"])
    return Option(process, payoff, rate, horizon, dates), warnings


def _shares(source: Any) -> Any:
    """20% is 0.2."""
    if isinstance(source, list):
        return [_shares(entry) for entry in source]
    return _PERCENT.sub(r"\1e-2", source) if isinstance(source, str) else source


def _number(key: str, source: object, scope: Scope) -> float:
    value = scope.numbers(key, source)
    if isinstance(value, list):
        raise InputError(f"{key} must be one number, not a list.")
    return value


def _dates(source: Any, maturity: float, scope: Scope) -> Tensor | None:
    if isinstance(source, str) and source.lower() in _STYLES:
        return (
            None if source.lower() == "american" else torch.tensor([maturity], dtype=torch.float64)
        )
    kinds = "exercise is american, european, a whole number of dates, or a list of times"
    try:
        value = scope.numbers("exercise", source)
    except InputError as error:
        raise InputError(f"{kinds}. {error}") from None
    count = len(value) if isinstance(value, list) else value
    if not (1 <= count <= limits.VECTOR_LENGTH and count == int(count)):
        raise InputError(f"{kinds}, with 1 to {limits.VECTOR_LENGTH} dates; not {quoted(source)}.")
    if not isinstance(value, list):
        return torch.linspace(0, maturity, int(count) + 1, dtype=torch.float64)[1:]
    for before, date in zip([None, *value], value, strict=False):
        if date > maturity * (1 + _ROUNDING):
            raise InputError(f"exercise has the date {date:g}, beyond the maturity {maturity:g}.")
        if before is not None and date <= before + maturity * 2 * _ROUNDING:
            raise InputError(
                f"exercise has its dates out of order: {date:g} follows {before:g}. They must rise."
            )
    if value[0] < 0 or value[-1] == 0:
        raise InputError("exercise needs dates from 0 on, and at least one after 0.")
    dates = torch.tensor(value, dtype=torch.float64)
    return dates.masked_fill(dates > maturity * (1 - _ROUNDING), maturity)


def _process(
    given: Mapping[str, Any], reader: Reader, rate: float, horizon: float
) -> tuple[Process, dict[str, float]]:
    """Also the largest size of each parameter that is a share."""
    model = given["process.model"]
    if model not in _MODELS:
        raise InputError(f"process.model: unknown model {quoted(model)}. {suggest(model, _MODELS)}")
    if given[f"process.{_MODELS[model]}"] is not None:
        raise InputError(
            f"process.{_MODELS[model]} does not apply to the model {model}: black_scholes takes "
            "a dividend, and diffusion a drift."
        )
    start = point_of("process.start", given["process.start"], reader.d, reader.scope)
    correlation = Correlation(_matrix(given[KEY], reader))
    if model == "diffusion":
        drift, volatility = (_field(f"process.{k}", given, reader) for k in ("drift", "volatility"))
        _require_sign(volatility(at_time(start[None], 0.0)), " at the start")
        return Diffusion(start, correlation, drift, volatility), {}
    if (start <= 0).any():
        raise InputError(f"process.start must be positive for black_scholes, not {start.min():g}.")
    keys = ("process.dividend", "process.volatility")
    tables = {key: _over_time(key, _field(key, given, reader), start, horizon) for key in keys}
    dividend, volatilities = tables.values()
    _require_sign(volatilities)
    sizes = {key: float(table.mean(0).max()) for key, table in tables.items()}
    return BlackScholes(start, correlation, rate - dividend, volatilities, horizon), sizes


def _require_sign(volatility: Tensor, place: str = "") -> None:
    if (volatility < 0).any():
        raise InputError(
            f"process.volatility must not be negative, but is {volatility.min():g}{place}."
        )


def _field(key: str, given: Mapping[str, Any], reader: Reader) -> Field:
    source, d = 0 if given[key] is None else given[key], reader.d
    if callable(source):
        return reader.written(key, source, [(1,), (d,)])
    field = reader.scope.vector(key, source)
    if field.expression.length not in (None, d):
        raise InputError(f"{key} has {field.expression.length} entries but d = {d}.")
    return field


def _over_time(key: str, field: Field, start: Tensor, horizon: float) -> Tensor:
    """A parameter of Black and Scholes at the sample times, or in one row if it never changes."""
    expression, times = getattr(field, "expression", None), BlackScholes.sample_times(horizon)
    times = times[:1] if expression is not None and not expression.axes else times
    values, *others = (
        field(torch.cat([(factor * start).expand(len(times), -1), times[:, None]], 1))
        for factor in ((1, 0.5, 2) if expression is None else (1,))
    )
    if not values.isfinite().all():
        when = times[~values.isfinite().all(1)][0]
        raise InputError(f"{key} is not finite at t = {when:.3g}.")
    uses_state = expression is not None and expression.axes - {len(start)}
    if uses_state or not all(torch.equal(values, other) for other in others):
        raise InputError(
            f"{key} may depend only on t in the model black_scholes. For local volatility, use "
            "the model diffusion, with a drift such as 0.05*x and a volatility such as 2*sqrt(x)."
        )
    return (values[:1] if (values == values[0]).all() else values).detach()


def _matrix(source: Any, reader: Reader) -> Tensor:
    d = reader.d
    if isinstance(source, list) and all(
        isinstance(row, list) and all(type(entry) in (int, float) for entry in row)
        for row in source
    ):
        rows = source  # as text, a large matrix would be too long for a formula
    else:
        terms = reader.scope.rows(KEY, source)
        if any(term.constant is None for term in terms):
            raise InputError(f"{KEY} must not depend on the state or on t.")
        if (pair := terms[0].number) is not None:
            if not abs(pair) <= 1:
                raise InputError(f"{KEY} must be from -1 to 1, not {pair:g}.")
            return torch.full((d, d), pair, dtype=torch.float64).fill_diagonal_(1)
        rows = [term.constant[0].tolist() for term in terms if term.constant is not None]
    wrong = next((i for i, row in enumerate(rows) if len(row) != d), None)
    if len(rows) != d or wrong is not None:
        fault = f"{len(rows)} row{'s' * (len(rows) != 1)}"
        if len(rows) == d and wrong is not None:
            fault = f"{len(rows[wrong])} entries in row {wrong + 1}"
        raise InputError(
            f"{KEY} has {fault} but d = {d}. Give one number, {d} rows of {d}, or a file."
        )
    return torch.tensor(rows, dtype=torch.float64)
