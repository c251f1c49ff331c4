"""Time and peak memory of a synthetic market of 40 regions by 50 products.

    python -m benchmarks.market_size

Every route carries trade, every region has cross-price elasticities, and 50 quotas are opened.
"""

import json
import time

import numpy as np

import metamod
from benchmarks.harness import peak_mb
from tests.support.markets import random_market

REGIONS = tuple(f"R{number:02d}" for number in range(40))
PRODUCTS = tuple(f"P{number:02d}" for number in range(50))
SCENARIO = {
    "tariffs": [{"destination": "R00", "ad_valorem": 3}],
    "quotas": [{"destination": "R00", "product": PRODUCTS, "quantity": "=500"}],
    "shifts": [{"region": "R01", "yield": "-50%"}],
}


def measure() -> dict[str, float]:
    tables = random_market(0, REGIONS, PRODUCTS, zeros=0.0)
    start = time.process_time()
    market = metamod.load_market(tables)
    loaded = time.process_time()
    result = metamod.equilibrium(market, SCENARIO)
    supply = result.balances.query("item == 'supply'").set_index(["region", "product"])["scenario"]
    shipped = result.flows.groupby(["origin", "product"])["scenario"].sum()
    return {
        "flows": len(result.flows),
        "cpu_seconds_to_load": round(loaded - start, 1),
        "cpu_seconds_to_solve": round(time.process_time() - loaded, 1),
        "peak_mb": round(peak_mb()),
        "largest_imbalance": float(np.abs(shipped.to_numpy() / supply.to_numpy() - 1).max()),
    }


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
