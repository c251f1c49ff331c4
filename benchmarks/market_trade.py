"""A scenario on FAOSTAT's 2017 wheat, maize and soya trade, linked to calibrated EU regions.

    python -m benchmarks.market_trade TRADE_FOLDER STUDY [OUT]

Quantities are real. The source has no prices or elasticities: those below are ASSUMED, so the
results show the method and are no forecast.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import metamod

FILES = {"wheat": "Wheat", "maize": "Maize", "soya": "Soya_beans"}
PRODUCTS = {"SWHE": "wheat", "DWHE": "wheat", "MAIZ": "maize", "SOYA": "soya"}
ASSUMED_PRICES = {"wheat": 170.0, "maize": 155.0, "soya": 350.0}
ASSUMED_ELASTICITIES = {"supply": 0.4, "demand": -0.35}
# CAPRI's values for most products.
ASSUMED_ARMINGTON = {"domestic": 8.0, "imports": 10.0}
MODELLED = {
    "Austria": "AT", "Belgium": "BE", "Cyprus": "CY", "Czechia": "CZ", "Germany": "DE",
    "Estonia": "EE", "Greece": "EL", "Spain": "ES", "Finland": "FI", "France": "FR",
    "Hungary": "HU", "Italy": "IT", "Luxembourg": "LU", "Latvia": "LV", "Netherlands": "NL",
    "Poland": "PL", "Portugal": "PT", "Romania": "RO", "Sweden": "SE", "Slovakia": "SK",
}  # fmt: skip
REST_OF_EU = ("Bulgaria", "Croatia", "Denmark", "Ireland", "Lithuania", "Malta", "Slovenia")
TRADERS = {
    "Argentina": "AR", "Australia": "AU", "Brazil": "BR", "Canada": "CA", "China": "CN",
    "India": "IN", "Russia": "RU", "Ukraine": "UA", "United States": "US",
}  # fmt: skip
REGIONS = MODELLED | dict.fromkeys(REST_OF_EU, "EU_REST") | TRADERS
EU = [*MODELLED.values(), "EU_REST"]
OUTSIDE = [*TRADERS.values(), "ROW"]

SCENARIOS = {
    "EU tariff of 25%": {"tariffs": [{"destination": EU, "origin": OUTSIDE, "ad_valorem": 0.25}]},
    "EU tariff of 300%": {"tariffs": [{"destination": EU, "origin": OUTSIDE, "ad_valorem": 3}]},
    "Half the harvest in UA and RU": {"shifts": [{"region": ["UA", "RU"], "yield": "-50%"}]},
    "Half the wheat harvest in the EU": {
        "shifts": [{"region": EU, "product": "wheat", "yield": "-50%"}]
    },
}


def traced(production: pd.Series, trade: pd.DataFrame) -> pd.DataFrame:
    """Flows from the region where a crop grew to the region where it is used.

    A country exports its harvest and its imports in proportion. Exports beyond the two together
    came from stocks, and are cut.
    """
    # Matched by position, as one country is listed twice.
    if not production.index.equals(trade.index):
        raise ValueError("The production and trade files list different countries.")
    made, sent = production.to_numpy(), trade.to_numpy()
    sent = sent * ~np.eye(len(made), dtype=bool)
    available = np.maximum(made + sent.sum(axis=0), sent.sum(axis=1))
    passed_on = sent / np.where(available > 0, available, 1.0)[:, None]
    reaches = made[:, None] * np.linalg.inv(np.eye(len(made)) - passed_on)
    used = np.maximum(reaches * (1 - passed_on.sum(axis=1)), 0.0)
    regions = production.index.map(_region)
    return pd.DataFrame(used).groupby(regions).sum().T.groupby(regions).sum().T


def trade_market(folder: Path, units: pd.Series) -> dict[str, pd.DataFrame]:
    """The market's tables. `units` are NUTS codes, whose first letters name the country."""
    parts = []
    for product, stem in FILES.items():
        production, trade = (
            pd.read_csv(folder / f"{stem}_Y2017_Global_{kind}.csv", index_col=0).fillna(0.0)
            for kind in ("production", "trade")
        )
        flows = traced(production["Y2017"], trade).stack().round()
        flows = flows.rename_axis(["origin", "destination"])
        parts.append(flows[flows > 0].reset_index(name="quantity").assign(product=product))
    flows = pd.concat(parts, ignore_index=True)
    cells = {
        side: flows[[end, "product"]].drop_duplicates().rename(columns={end: "region"})
        for side, end in (("supply", "origin"), ("demand", "destination"))
    }
    about = {
        "quantities": "FAOSTAT 2017, in tonnes, with re-exports traced to their origin",
        "prices": "ASSUMED, not observed: one for each product in all regions",
        "elasticities": "ASSUMED, not estimated, except for the supply of the linked regions",
        "currency": "EUR",
    }
    return {
        "flows": flows,
        "prices": cells["supply"].assign(price=cells["supply"]["product"].map(ASSUMED_PRICES)),
        "market_elasticities": pd.concat(
            cells[side].assign(side=side, elasticity=e) for side, e in ASSUMED_ELASTICITIES.items()
        ),
        "armington": pd.DataFrame({"product": list(FILES), **ASSUMED_ARMINGTON}),
        "products": pd.DataFrame(PRODUCTS.items(), columns=["product", "market_product"]),
        "model_regions": pd.DataFrame({"unit": units, "region": units.str[:2]}),
        "about": pd.DataFrame(about.items(), columns=["key", "value"]),
    }


def _region(country: str) -> str:
    return REGIONS.get(country, "ROW")


def linked(folder: str, study: str) -> tuple[object, metamod.ModelSet]:
    """The market, and the study's regional models calibrated to its estimated elasticities."""
    loaded = metamod.load_study(study)
    targets = metamod.estimate(loaded).regional_elasticities
    targets = targets[["unit", "product", "price_of", "elasticity", "sd"]]
    models = metamod.calibrate(loaded.regional_models, targets).calibrated_models
    return metamod.load_market(trade_market(Path(folder), models.units["unit"])), models


def main(folder: str, study: str, out: str | None = None) -> None:
    market, models = linked(folder, study)
    print(f"{market}, {len(models)} linked models. Prices and market elasticities are ASSUMED.")
    rows = {}
    for number, (name, scenario) in enumerate(SCENARIOS.items(), start=1):
        result = metamod.equilibrium(market, scenario, models=models)
        prices = result.prices.set_index(["product", "region"])
        change = 100 * (prices["scenario"] / prices["base"] - 1)
        welfare = result.welfare[result.welfare["region"].isin(EU)]
        rows[name] = {
            "supply solves": result.iterations["supply_solves"].iloc[-1],
            **{f"FR {product} %": change[product, "FR"] for product in FILES},
            **{f"EU {who} bn": welfare[who].sum() / 1e9 for who in ("consumers", "producers")},
            "EU taxpayers bn": welfare["taxpayers"].sum() / 1e9,
        }
        if out:
            result.write(Path(out) / f"scenario_{number}")
    print(pd.DataFrame(rows).T.round(2).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
