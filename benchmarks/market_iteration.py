"""Supply solves of Newton's method, CAPRI's damped iteration and Anderson's acceleration of it.

    python -m benchmarks.market_iteration [TRADE_FOLDER STUDY]

Without arguments it links the bundled study to the bundled market. Counts include the base solve.
"""

import sys

import pandas as pd

import metamod
from benchmarks import market_trade

LOOSE = 1e-4
BUNDLED = {
    "Bundled scenario": metamod.example("market") / "scenario.toml",
    "Tariffs of 300% everywhere": {"tariffs": [{"ad_valorem": 3}]},
    "Half the wheat harvest everywhere": {"yields": {"wheat": "-50%"}},
    "Half of every harvest": {"yields": {"*": "-50%"}},
    "Tax of 50 on co2e": {"taxes": {"co2e": 50}},
}


def bundled() -> tuple[object, metamod.ModelSet]:
    truth = pd.read_csv(metamod.example("study_true_elasticities.csv.gz"))
    targets = truth.query("product == price_of")[["unit", "product", "elasticity"]].dropna()
    calibration = metamod.calibrate(metamod.example("study") / "regional_models", targets)
    return metamod.load_market(metamod.example("market")), calibration.calibrated_models


def compare(market: object, models: metamod.ModelSet, scenario: object) -> dict[str, object]:
    """Solves until prices agree to LOOSE, and to the end; and the largest gap between methods."""
    row, prices = {}, []
    for method in ("newton", "damped", "anderson"):
        result = metamod.equilibrium(market, scenario, models=models, method=method)
        turns = result.iterations
        loose = turns["supply_solves"][turns["disagreement"] < LOOSE].min()
        row[method] = f"{loose} / {turns['supply_solves'].max()}" if result.converged else "failed"
        prices.append(result.prices["scenario"])
    return row | {"price gap": f"{max((p / prices[0] - 1).abs().max() for p in prices):.0e}"}


def main(*real: str) -> None:
    market, models = market_trade.linked(*real) if real else bundled()
    scenarios = market_trade.SCENARIOS if real else BUNDLED
    rows = {name: compare(market, models, scenario) for name, scenario in scenarios.items()}
    print(f"Supply solves of {len(models)} models, to {LOOSE:g} / to 1e-09 of the base price")
    print(pd.DataFrame(rows).T.to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
