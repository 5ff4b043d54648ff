"""Options beside QuantLib's engines, at equal time: python -m benchmarks.quantlib [--short].

Each engine gets about the CPU time of our whole command. For d = 1 the option is `put`, and
otherwise `max_call`.
"""

import argparse
import time
from collections.abc import Callable, Iterator

import QuantLib as ql

from benchmarks.harness import OUTPUTS, table
from benchmarks.stopping import solve

_TODAY, _DAYS = ql.Date(1, 1, 2025), ql.Actual360()
_MOST_AXES = 4  # of QuantLib's finite differences
_SETTLED = 2e-5  # a relative change from one grid to the next, below which no finer one is tried
_PUT_DATES = 100  # Longstaff and Schwartz's method needs dates
_TRIAL_PATHS, _MOST_FITTED = 2048, 100_000


def _process(start: float, rate: float, dividend: float) -> ql.BlackScholesMertonProcess:
    dividends, rates = (
        ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, level, _DAYS))
        for level in (dividend, rate)
    )
    surface = ql.BlackConstantVol(_TODAY, ql.NullCalendar(), 0.2, _DAYS)
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(start)),
        dividends,
        rates,
        ql.BlackVolTermStructureHandle(surface),
    )


class Contract:
    def __init__(self, d: int):
        self.d = d
        if d == 1:
            self.assets = [_process(36, 0.06, 0)]
            payoff = ql.PlainVanillaPayoff(ql.Option.Put, 40)
            self.option = ql.VanillaOption(payoff, ql.AmericanExercise(_TODAY, _TODAY + 360))
        else:
            self.assets = [_process(100, 0.05, 0.1)] * d
            payoff = ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100))
            dates = ql.BermudanExercise([_TODAY + 120 * (n + 1) for n in range(9)])
            self.option = ql.BasketOption(payoff, dates)
        self.correlation = ql.Matrix([[float(i == j) for j in range(d)] for i in range(d)])

    def grid(self, nodes: int) -> ql.PricingEngine:
        if self.d == 1:
            return ql.FdBlackScholesVanillaEngine(self.assets[0], 4 * nodes, nodes)
        return ql.FdndimBlackScholesVanillaEngine(self.assets, self.correlation, nodes, nodes)

    def regression(self, paths: int) -> ql.PricingEngine:
        settings = {"antitheticVariate": True, "requiredSamples": paths, "seed": 1}
        settings["nCalibrationSamples"] = min(paths // 2, _MOST_FITTED)
        if self.d == 1:
            return ql.MCAmericanEngine(
                self.assets[0], "pseudorandom", timeSteps=_PUT_DATES, polynomOrder=3, **settings
            )
        assets = ql.StochasticProcessArray(self.assets, self.correlation)
        order = 3 if self.d <= _MOST_AXES else 1  # at d = 20, order 2 has 231 functions
        return ql.MCAmericanBasketEngine(
            assets, "pseudorandom", timeSteps=9, polynomOrder=order, **settings
        )

    def price(self, engine: Callable[[int], ql.PricingEngine], size: int) -> tuple[float, float]:
        """Also the CPU seconds."""
        started = time.process_time()
        self.option.setPricingEngine(engine(size))
        return self.option.NPV(), time.process_time() - started


def _grids(contract: Contract, seconds: float) -> Iterator[list[str]]:
    """Each grid takes about four times as long as the one before. The last three are shown."""
    nodes, before, rows = {1: 100, 2: 25}.get(contract.d, 10), 0.0, []
    while True:
        value, taken = contract.price(contract.grid, nodes)
        rows.append(
            [f"finite differences, {nodes} nodes an axis", f"{value:.6g}", "", f"{taken:.2g}"]
        )
        if 4 * taken > seconds or abs(value - before) < _SETTLED * value:
            break
        nodes, before = round(nodes * 4 ** (1 / (contract.d + 1))), value
    yield from rows[-3:]


def _regression(contract: Contract, seconds: float) -> list[str]:
    paths, taken = _TRIAL_PATHS // 4, 0.0
    while taken < seconds / 30:  # until the time of one path is known
        paths *= 4
        _, taken = contract.price(contract.regression, paths)
    paths = round(paths * seconds / taken)
    value, taken = contract.price(contract.regression, paths)
    error = f"± {contract.option.errorEstimate():.2g} (standard error)"
    return [f"Longstaff–Schwartz, {paths:,} pairs", f"{value:.6g}", error, f"{taken:.0f}"]


def _contest(d: int, preset: str) -> Iterator[list[str]]:
    result, seconds = solve("put" if d == 1 else f"max_call d={d}", preset)
    report, contract = result.report, Contract(d)
    between = f"{report['value_lower']:.6g} to {report['value_upper']:.6g}"
    yield [f"deepobstacle, {preset}", f"{report['value']:.6g}", between, f"{seconds:.0f}"]
    yield _regression(contract, seconds)
    if d <= _MOST_AXES:
        yield from _grids(contract, seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="two options, and seconds for each")
    quick = parser.parse_args().short
    ql.Settings.instance().evaluationDate = _TODAY
    rows = [
        [d, *row]
        for d in ((1, 4) if quick else (1, 2, 4, 20))
        for row in _contest(d, "smoke" if quick else "default")
    ]
    text = table(["d", "Solver", "Value", "Its error", "CPU s"], rows)
    (OUTPUTS / "benchmarks" / f"quantlib{'-short' * quick}.md").write_text(text)
    print(text)


if __name__ == "__main__":
    main()
