"""The equations against their textbook forms, written out again here, and against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, fsolve

import metamod
from tests.support.markets import PRODUCTS, REGIONS, cell, closed_market, random_market, table


def grid(frame, column):
    return frame[column].to_numpy().reshape(3, 3)


def leontief(quantity, price, income, elasticity, income_elasticity):
    """Demand and expenditure functions with explicit b and d; the last good is the outside one."""
    x, p = np.append(quantity, income - quantity @ price), np.append(price, 1.0)
    marginal = np.append(income_elasticity * quantity, 0.0)
    marginal[-1] = income - marginal @ p
    slutsky = np.zeros((4, 4))
    slutsky[:3, :3] = (
        elasticity * quantity[:, None] / price + np.outer(marginal, x)[:3, :3] / income
    )
    slutsky[:3, 3] = slutsky[3, :3] = -slutsky[:3, :3] @ price
    b = 2 * slutsky * np.sqrt(np.outer(p, p)) * (1 - np.eye(4))
    b += np.diag(marginal - b @ np.sqrt(p) / np.sqrt(p))
    d = x - marginal

    def parts(new):
        root = np.sqrt(np.append(new, 1.0))
        return d @ root**2, root @ b @ root, b @ root / root

    def demand(new):
        f, g, slope = parts(new)
        return (d + slope / g * (income - f))[:3]

    def equivalent_variation(new):
        f, g, _ = parts(new)
        return (income - f) / g * parts(price)[1] + parts(price)[0] - income

    return demand, equivalent_variation


@pytest.mark.parametrize("domestic", [2.5, 1.0])
def test_agrees_with_a_textbook_model_solved_by_scipy(domestic):
    tables = random_market(3, zeros=0.0)
    tables["armington"] = tables["armington"].assign(domestic=domestic, imports=5.0)
    tables["flows"]["transport"] = 15.0 * (tables["flows"].eval("origin != destination"))
    tables["tariffs"] = table("product destination ad_valorem", ("oil", "A", 0.2))
    tables["incomes"] = table("region income", *((r, 4e6) for r in REGIONS))
    income_rows = [(r, p, "demand", "income", 0.3) for r in REGIONS for p in PRODUCTS]
    tables["market_elasticities"] = pd.concat(
        [
            tables["market_elasticities"],
            table("region product side price_of elasticity", *income_rows),
        ]
    )
    result = metamod.equilibrium(
        tables,
        {
            "tariffs": [{"product": "seed", "destination": "B", "ad_valorem": 0.5, "specific": 10}],
            "export_subsidies": [{"product": "cake", "origin": "A", "per_unit": "=20"}],
            "exchange_rates": {"C": "+10%"},
        },
    )

    x0 = tables["flows"]["quantity"].to_numpy().reshape(3, 3, 3)  # product, origin, destination
    p0, abroad = grid(tables["prices"], "price").T, 1 - np.eye(3)
    rate0, specific, subsidy = np.zeros((3, 3, 3, 3))
    rate0[1, 1:, 0] = 0.2
    rate = rate0.copy()
    rate[2, [0, 2], 1], specific[2, [0, 2], 1], subsidy[0, 0, 1:] = 0.5, 10, 20
    exchange = np.array([1, 1, 1.1])
    d0 = (p0[:, :, None] + 15 * abroad) * (1 + rate0)
    user0 = (x0 * d0).sum(1) / x0.sum(1)
    fit = result.elasticity_fit.pivot_table("fitted", ["side", "region", "product"], "price_of")
    fit = fit.fillna(0.0).to_numpy().reshape(2, 3, 3, 3)
    consumers = [leontief(x0.sum(1)[:, r], user0[:, r], 4e6, fit[0, r], 0.3) for r in range(3)]

    def trade(p):
        landed = ((p[:, :, None] - subsidy) * exchange[:, None] + 15 * abroad) / exchange
        relative = (landed * (1 + rate) + specific) / d0
        outlay = x0 * d0 * abroad
        imports = ((outlay * relative**-4).sum(1) / outlay.sum(1)) ** -0.25
        home, share = np.einsum("prr->pr", relative), 1 - outlay.sum(1) / (x0 * d0).sum(1)
        power = 1 - domestic
        if power:
            user = (share * home**power + (1 - share) * imports**power) ** (1 / power)
        else:
            user = home**share * imports ** (1 - share)
        use = np.stack([consumers[r][0]((user * user0)[:, r]) for r in range(3)], axis=1)
        mix = ((user / imports) ** domestic)[:, None] * (imports[:, None] / relative) ** 5
        mix = np.where(abroad, mix, ((user / home) ** domestic)[:, None])
        return x0 * mix * (use / x0.sum(1))[:, None], user * user0, landed

    def excess(ratio):
        ratio = ratio.reshape(3, 3)
        supply = 1 + np.einsum("rij,jr->ir", fit[1], ratio - 1)
        return (supply - trade(ratio * p0)[0].sum(2) / x0.sum(2)).ravel()

    price = fsolve(excess, np.ones(9), xtol=1e-12).reshape(3, 3) * p0
    flows, user, landed = trade(price)
    assert_allclose(grid(result.prices, "scenario").T, price, rtol=1e-6)
    assert_allclose(result.flows["scenario"], flows.ravel(), rtol=1e-5)
    gains = [consumers[r][1](user[:, r]) for r in range(3)]
    assert_allclose(result.welfare["consumers"], gains, rtol=1e-4)
    profits = ((x0 + flows).sum(2) / 2 * (price - p0)).sum(0)
    assert_allclose(result.welfare["producers"], profits, rtol=1e-4)
    duties = (flows * (landed * rate + specific) - x0 * d0 * rate0 / (1 + rate0)).sum((0, 1))
    assert_allclose(result.welfare["taxpayers"], duties - (flows * subsidy).sum((0, 2)), rtol=1e-4)


def small_country(**tables):
    """A buys 60 of each product at home and 20 from each of B and C, whose prices are fixed."""
    routes = [("A", "A", 60), ("B", "A", 20), ("C", "A", 20), ("A", "B", 10)]
    market = closed_market(**tables)
    market["flows"] = table(
        "product origin destination quantity", *((p, *route) for p in PRODUCTS for route in routes)
    )
    market["prices"]["fixed"] = market["prices"]["region"] != "A"
    market["market_elasticities"] = market["market_elasticities"].query("region == 'A'")
    market["uses"] = table("region product feed", *(("A", p, 100) for p in PRODUCTS))
    return market


def home_price(import_price, world=1.0):
    """Linear supply and feed demand with elasticities 0.5 and -0.5, and log-linear exports."""

    def excess(p):
        user = (0.6 * p**-2 + 0.4 * import_price**-2) ** -0.5
        sales = 60 * (1 - 0.5 * (user - 1)) * (user / p) ** 3 + 10 * (p / world) ** -6
        return 70 * (1 + 0.5 * (p - 1)) - sales

    return 200 * brentq(excess, 0.5, 2, xtol=1e-14)


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        ({"tariffs": [{"destination": "A", "ad_valorem": 0.25}]}, home_price(1.25)),
        ({"prices": {"oil": "+20%"}}, home_price(1.2, 1.2)),
        ({"shifts": [{"product": "oil", "world_price": "=240"}]}, home_price(1.2, 1.2)),
        ({"exchange_rates": {"A": "-20%"}}, home_price(1.25, 1.25)),
    ],
)
def test_one_country_with_fixed_world_prices(scenario, expected):
    result = metamod.equilibrium(small_country(), scenario)
    assert cell(result.prices, region="A", product="oil") == pytest.approx(expected, rel=1e-9)
    assert cell(result.prices, region="B", product="cake") == 200


@pytest.fixture(scope="module")
def importer():
    return metamod.load_market(small_country())


def with_quotas(market, *quotas):
    tariff = {"product": "oil", "destination": "A", "ad_valorem": 0.5}
    common = {"product": "oil", "destination": "A", "ad_valorem": "=0.1", "importer_share": 0.75}
    return metamod.equilibrium(
        market, {"tariffs": [tariff], "quotas": [common | q for q in quotas]}
    )


@pytest.mark.parametrize("origin", [{}, {"origin": "B"}])
@pytest.mark.parametrize(
    ("quantity", "regime"), [(100, "underfilled"), (28, "binding"), (2, "overfilled")]
)
def test_quota_regimes_and_rents(importer, origin, quantity, regime):
    quantity /= 1 + len(origin)
    result = with_quotas(importer, {"quantity": f"={quantity}"} | origin)
    imports = result.flows.query("product == 'oil' and destination == 'A' and origin != 'A'")
    under = imports.query("origin == 'B'") if origin else imports
    used, price = under["scenario"].sum(), under["scenario_price"].iloc[0]
    assert result.quotas["scenario_regime"].tolist() == [regime]
    if regime == "binding":
        assert used == pytest.approx(quantity, rel=1e-10)
        assert 221 < price < 299
    else:
        assert price == pytest.approx(220 if regime == "underfilled" else 300)
        assert (used < quantity) == (regime == "underfilled")
    rent = (price - 220) * min(used, quantity)
    welfare = result.welfare.set_index("region")
    assert result.quotas["scenario_rent"][0] == pytest.approx(rent, abs=1e-7)
    assert welfare["quota_rents"]["A"] == pytest.approx(0.75 * rent, abs=1e-7)
    assert welfare["quota_rents"][["B", "C"]].sum() == pytest.approx(0.25 * rent, abs=1e-7)
    duty = 20 * min(used, quantity) + 100 * (imports["scenario"].sum() - min(used, quantity))
    assert welfare["taxpayers"]["A"] == pytest.approx(duty)


def test_what_overflows_a_bilateral_quota_counts_against_the_shared_one(importer):
    bilateral = {"origin": "B", "quantity": "=5", "ad_valorem": "=0"}
    result = with_quotas(importer, bilateral, {"quantity": "=23"})
    alone = with_quotas(importer, {"quantity": "=28"})
    assert result.quotas["scenario_regime"].tolist() == ["overfilled", "binding"]
    assert_allclose(result.flows["scenario"], alone.flows["scenario"], rtol=1e-9)
    # The five units that pay no duty turn 20 each from revenue into rent.
    difference = (result.welfare.set_index("region") - alone.welfare.set_index("region")).sum()
    assert_allclose(difference[["taxpayers", "quota_rents"]], [-100, 100])


def test_base_quotas_are_in_all_three_regimes(bundled_market):
    quotas = metamod.equilibrium(bundled_market).quotas.set_index("product")
    expected = {"wheat": "overfilled", "maize": "underfilled", "meat": "binding"}
    assert quotas["base_regime"].to_dict() == quotas["scenario_regime"].to_dict() == expected
    assert quotas["base_rent"]["wheat"] == pytest.approx(40 * quotas["base_quota"]["wheat"])


def test_crushing_follows_the_margin_and_feed_follows_the_animals():
    tables = closed_market(
        uses=table("region product feed processing", ("A", "seed", 0, 100), ("B", "cake", 100, 0)),
        processing=table("product output yield", ("seed", "oil", 0.25), ("seed", "cake", 1.0)),
        rations=table("region product feed quantity", ("B", "oil", "cake", 1.0)),
    )
    result = metamod.equilibrium(tables, {"shifts": [{"product": "oil", "demand": "+20%"}]})
    change = result.prices.set_index(["region", "product"]).eval("scenario - base")
    after = result.balances.set_index(["region", "item", "product"])["scenario"]
    margin = 0.25 * change["A", "oil"] + change["A", "cake"] - change["A", "seed"]
    crush = after["A", "processing", "seed"]
    assert crush > 100
    assert crush == pytest.approx(100 * (1 + margin / 200))
    assert after["A", "supply", "cake"] == pytest.approx(crush)
    assert after["A", "supply", "oil"] == pytest.approx(
        crush / 4 + 75 * (1 + change["A", "oil"] / 400)
    )
    animals = after["B", "supply", "oil"]
    assert animals == pytest.approx(100 * (1 + (change["B", "oil"] - change["B", "cake"]) / 400))
    assert after["B", "feed", "cake"] == pytest.approx(animals)


def test_shifts_of_biofuel_feed_and_income():
    tables = closed_market(demand=0.0, uses=table("region product feed", ("A", "oil", 100)))
    tables["market_elasticities"].loc[99] = ("B", "demand", "oil", "income", 0.0)
    shifts = [{"region": "A", "product": "oil", "biofuel": "+6", "feed": "+4%"}]
    result = metamod.equilibrium(tables, {"shifts": shifts})
    assert cell(result.prices, region="A", product="oil") == pytest.approx(220)

    tables = closed_market(incomes=table("region income", ("B", 1e9)))
    tables["market_elasticities"].loc[99] = ("B", "demand", "oil", "income", 0.9)
    result = metamod.equilibrium(tables, {"incomes": {"B": "+0.1%"}})
    assert cell(result.prices, region="B", product="oil") - 200 == pytest.approx(0.2, rel=0.01)


def test_a_small_wedge_costs_the_harberger_triangle():
    wedge = {"region": "A", "product": "oil", "consumer_tax": "=0.001"}
    result = metamod.equilibrium(closed_market(), {"wedges": [wedge]})
    triangle = 0.5 * 0.001**2 * 20_000 * (0.5 * 0.4) / (0.5 + 0.4)
    assert result.welfare["total"].sum() == pytest.approx(-triangle, rel=0.01)


def test_consistent_elasticities_are_kept_and_others_are_mended():
    tables = closed_market()
    cross = [("A", "supply", "oil", "seed", -0.2), ("A", "supply", "seed", "oil", -0.2)]
    cross += [("B", "supply", "oil", "seed", -0.3), ("B", "supply", "seed", "oil", -0.1)]
    cross += [("C", "supply", "oil", "seed", -0.9), ("C", "demand", "oil", "cake", 0.1)]
    given = tables["market_elasticities"]
    tables["market_elasticities"] = pd.concat([given, pd.DataFrame(cross, columns=given.columns)])
    result = metamod.equilibrium(tables)
    fit = result.elasticity_fit.set_index(["region", "side", "product", "price_of"]).sort_index()
    assert_allclose(fit.loc["A", "fitted"], fit.loc["A", "target"], atol=1e-5)
    assert fit["fitted"]["B", "supply", "oil", "seed"] == pytest.approx(-0.2, abs=1e-5)
    assert fit["source"]["C", "demand", "cake", "oil"] == "implied"
    matrix = fit["fitted"]["C", "supply"].unstack(fill_value=0.0).to_numpy()
    assert_allclose(matrix, matrix.T, atol=1e-12)
    assert 0 < np.linalg.eigvalsh(matrix).min() < 1e-3
    assert any("Symmetry and curvature changed" in note for note in result.notes)
