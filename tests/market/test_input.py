"""The command, and what it says about odd and bad input."""

import pandas as pd
import pytest

import metamod
from tests.support.markets import cell, closed_market, imbalance, random_market, table


def test_the_command_writes_its_tables(cli, tmp_path):
    market = metamod.example("market")
    done = cli(
        "equilibrium", market, "--scenario", market / "scenario.toml", "--out", tmp_path / "o"
    )
    assert done.status == 0, done.output
    prices, flows, welfare = (
        pd.read_csv(tmp_path / "o" / f"{name}.csv") for name in ("prices", "flows", "welfare")
    )
    assert list(prices)[:4] == ["region", "product", "base", "scenario"]
    assert list(flows)[:5] == ["product", "origin", "destination", "base", "scenario"]
    assert cell(prices, region="UA", product="wheat") > cell(
        prices, "base", region="UA", product="wheat"
    )
    parts = welfare[["consumers", "producers", "taxpayers", "quota_rents"]].sum(axis=1)
    assert parts.tolist() == pytest.approx(welfare["total"].tolist())


def test_all_faults_come_at_once_and_nothing_is_written(cli, tmp_path):
    tables = random_market(0)
    tables["flows"].loc[0, "quantity"] = -1
    tables["prices"] = tables["prices"].drop(index=4)
    tables["armington"] = tables["armington"].drop(index=0)
    tables["market_elasticities"].loc[0, "elasticity"] = -0.5
    tables["tariffs"] = table("product origin destination ad_valorem", ("sead", "A", "B", 0.1))
    tables["quota"] = table("product destination quantity", ("seed", "B", 1))
    for name, rows in tables.items():
        rows.to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "s.toml").write_text("[[tarifs]]\nad_valorem = 1\n")
    done = cli("equilibrium", tmp_path, "--scenario", tmp_path / "s.toml", "--out", tmp_path / "o")
    assert done.status == 2
    assert not (tmp_path / "o").exists()
    for words in (
        "flows.csv, row 2, column 'quantity'",
        "B ships oil but has no price",
        "'cake' is traded but has no substitution",
        "market_elasticities.csv, row 2, column 'elasticity'",
        "Did you mean 'seed'?",
        "Did you mean 'quotas'?",
        "Did you mean 'tariffs'?",
    ):
        assert words in " ".join(done.output.split())


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"uses": table("region product feed", ("A", "oil", 101))}, "exceeds the inflow"),
        ({"incomes": table("region income", ("A", 500))}, "not above the outlay"),
        (
            {"tariffs": table("product origin destination ad_valorem", ("oil", "A", "A", 0.1))},
            "cross no border",
        ),
        (
            {
                "uses": table("region product processing", ("A", "seed", 90)),
                "processing": table("product output yield", ("seed", "oil", 2)),
            },
            "exceeds the outflow",
        ),
        ({"wedges": table("region product consumer_tax", ("A", "oil", -1))}, "above -1"),
    ],
)
def test_tables_that_contradict_each_other(tables, words):
    with pytest.raises(metamod.InputError, match=words):
        metamod.load_market(closed_market(**tables))


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ({"tariffs": [{"product": "oils", "ad_valorem": 1}]}, "Did you mean 'oil'"),
        ({"tariffs": [{"product": "oil"}]}, "changes nothing"),
        ({"tariffs": [{"ad_valorem": -1}]}, "above -1"),
        ({"tariffs": [{"origin": "A", "destination": "A", "ad_valorem": 1}]}, "no border"),
        ({"shifts": [{"demand": 5}]}, "must be text"),
        ({"shifts": [{"yield": "-100%"}]}, "above 0"),
        ({"shifts": [{"yield": "+1"}]}, "no yields to add to"),
        ({"shifts": [{"world_price": "+1%"}]}, "no fixed price"),
        ({"yields": {"sede": "-10%"}}, "Did you mean 'seed'"),
        ({"prices": {"oil": "+10%"}}, "the market sets this price"),
        ({"taxes": {"co2e": 50}}, "none are linked"),
        ({"exchange_rates": {"D": "+1%"}}, "no region 'D'"),
        ({"quotas": [{"product": "oil", "destination": "B", "quantity": "+5%"}]}, "no such quota"),
    ],
)
def test_scenarios_that_make_no_sense(rich, scenario, words):
    with pytest.raises(metamod.InputError, match=words):
        metamod.equilibrium(rich, scenario)


def test_defaults_and_idle_changes_are_reported(rich):
    tables = closed_market()
    tables["market_elasticities"] = tables["market_elasticities"].drop(index=0)
    notes = " ".join(metamod.equilibrium(tables, {"tariffs": [{"ad_valorem": 25}]}).notes)
    for words in ("supply is given for cake in A", "No income is", "has no effect", "2500%"):
        assert words in notes


def test_a_pure_importer_and_a_pure_exporter():
    tables = random_market(2, zeros=0.0)
    flows = tables["flows"]
    tables["flows"] = flows[(flows["origin"] != "A") & (flows["destination"] != "C")]
    result = metamod.equilibrium(tables, {"tariffs": [{"destination": "A", "ad_valorem": 0.2}]})
    assert imbalance(result) < 1e-8
    prices = result.prices.query("region == 'A'")
    assert (prices["basis"] == "purchases").all()
    assert prices.eval("1 < scenario / base < 1.2").all()
    assert any("are not used" in note for note in result.notes)


@pytest.mark.parametrize("price", [0.0, None])
def test_only_a_seller_needs_a_price(price):
    tables = random_market(2, zeros=0.0)
    scenario = {"tariffs": [{"destination": "A", "ad_valorem": 0.2}]}
    prices = tables["prices"].assign(price=lambda t: t["price"].where(t["region"] != "A", price))
    with pytest.raises(metamod.InputError, match="Give a price above 0"):
        metamod.load_market(tables | {"prices": prices})
    tables["flows"] = tables["flows"].query("origin != 'A'")
    full, without = (
        metamod.equilibrium(tables | {"prices": p}, scenario) for p in (tables["prices"], prices)
    )
    pd.testing.assert_frame_equal(without.flows, full.flows)
    assert set(without.prices["region"]) == {"B", "C"}


def test_without_models_a_file_for_farms_and_markets_applies_its_market_keys(rich):
    trade = {"tariffs": [{"product": "oil", "ad_valorem": 0.25}], "yields": {"seed": "-10%"}}
    farms = {"prices": {"SWHE": "+10%"}, "premiums": {"PULS": "+100"}, "taxes": {"co2e": 50}}
    both, alone = (metamod.equilibrium(rich, scenario) for scenario in (trade | farms, trade))
    pd.testing.assert_frame_equal(both.prices, alone.prices)
    assert "no farm models are linked: prices.SWHE, premiums, taxes" in both.summary()
    with pytest.raises(metamod.InputError, match="Did you mean 'seed'"):
        metamod.equilibrium(rich, trade | {"yields": {"sede": "-10%"}})
