import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import metamod
from tests.support.estimation import PAIR, PRICES, YIELDS, assert_sound, own, world


@pytest.fixture(scope="module")
def large():
    return world(regions=150, covered=24, correlation=0.4, noise=0.15)


@pytest.fixture(scope="module")
def result(large):
    return metamod.estimate(large.study(), folds=4)


@pytest.fixture(scope="module")
def scored(large, result):
    return result.regional_elasticities.merge(large.regional())


def matrices(table):
    return table["elasticity"].to_numpy().reshape(-1, 4, 4)


def test_covered_regions_keep_their_evidence(scored):
    covered = scored.query("source == 'covered'")
    assert covered["unit"].nunique() == 24
    np.testing.assert_allclose(covered["elasticity"], covered["truth"])


def test_close_substitutes_are_learnt():
    exact = world(regions=20, covered=10, noise=0.0, correlation=0.4)
    found = metamod.estimate(exact.study(), folds=2).regional_elasticities["elasticity"]
    truth = exact.regional()["truth"]
    land_only = world(regions=20, covered=10, noise=0.0).regional()["truth"]
    assert (found - truth)[160:].abs().mean() < 0.15 * (land_only - truth).abs().mean()


def test_intervals_hold_the_truth_nine_times_in_ten():
    """One study's coverage swings with the luck of its covered regions, so four are averaged."""
    shares = []
    for seed in range(4):
        study = world(regions=70, covered=24, correlation=0.4, noise=0.15, seed=seed)
        result = metamod.estimate(study.study(), folds=4)
        assert_sound(result)
        farm_truth = (study.slopes / study.supply[:, :, None]).ravel()
        tables = {
            "regional": result.regional_elasticities.merge(study.regional()),
            "farm": result.farm_elasticities.assign(truth=farm_truth),
        }
        rows = pd.concat(tables, names=["level"]).query("source == 'extrapolated'")
        held = rows["truth"].between(rows["lower"], rows["upper"])
        shares.append(held.groupby(["level", rows["product"] == rows["price_of"]]).mean())
    assert pd.concat(shares, axis=1).mean(axis=1).between(0.83, 0.96).tolist() == [True] * 4


def test_matrices_are_symmetric_convex_and_add_up_on_land(large, result):
    farm = matrices(result.farm_elasticities)
    slopes = farm * (large.supply * PRICES)[:, :, None]
    np.testing.assert_allclose(slopes, slopes.swapaxes(1, 2), rtol=1e-9)
    assert (np.linalg.eigvalsh(slopes)[:, 0] > -1e-6).all()
    area = farm * (large.supply / YIELDS)[:, :, None]
    assert np.abs(area.sum(axis=1) / np.einsum("fii->fi", area)).max() < 0.02


def test_draws_share_errors_within_regions_and_across_them(result):
    table = own(result.regional_elasticities).query("source == 'extrapolated'")
    logs = np.log(result.regional_draws[:, table.index])
    correlation = np.corrcoef(logs.T)
    same = table["unit"].to_numpy()[:, None] == table["unit"].to_numpy()
    assert correlation[same & ~np.eye(len(same), dtype=bool)].mean() > 0.5
    assert 0.01 < correlation[~same].mean() < 0.3
    np.testing.assert_allclose(
        1.645 * logs.std(axis=0), np.log(table["upper"] / table["elasticity"]), rtol=0.02
    )


def test_validation_scores_are_those_of_a_study_without_the_region():
    small = world(regions=7, covered=7)
    full = metamod.estimate(small.study(observations=small.observations()))
    small.covered = (small.farms["region"] != "r003").to_numpy()
    for method in ("default", "published"):
        study = small.study(observations=small.observations())
        without = own(metamod.estimate(study, method=method, folds=2).regional_elasticities)
        held = full.held_out.query("unit == 'r003' and method == @method")
        np.testing.assert_allclose(held["predicted"], without.query("unit == 'r003'")["elasticity"])

    truth = own(small.regional())
    others = (truth.groupby("product")["truth"].transform("sum") - truth["truth"]) / 6
    score = full.validation.query("method == 'crop_mean' and product == 'all'")["median_error"]
    assert score.item() == pytest.approx((others / truth["truth"] - 1).abs().median())


def test_the_equation_for_eta_has_the_regressions_coefficients(result):
    equation, regression = result.regressions["log_eta"], result.extrapolators["regression"]
    np.testing.assert_allclose(equation.params[1:], regression.coef_[1:], atol=1e-7)
    assert equation.cov_type == "cluster"
    assert equation.tvalues["rain"] > 4 > abs(equation.tvalues["slope"])


def test_a_challenger_is_used_only_where_it_wins():
    curved = world(regions=24, covered=24, noise=0.03, bend=0.6)
    forest = RandomForestRegressor(10, min_samples_leaf=2)
    result = metamod.estimate(curved.study(), challengers=[forest, DummyRegressor()], folds=2)
    assert "RandomForestRegressor" in result.blend
    straight = world(regions=12, covered=12).study()
    assert metamod.estimate(straight, challengers=[DummyRegressor()], folds=2).blend == {
        "regression": 1
    }


@pytest.mark.parametrize(
    ("extrapolator", "name"),
    [(make_pipeline(StandardScaler(), Ridge()), "Pipeline"), ("boosted_trees", "boosted_trees")],
)
def test_an_extrapolator_can_be_imposed(extrapolator, name):
    result = metamod.estimate(world().study(), extrapolator=extrapolator, folds=2)
    assert result.blend == {name: 1.0}
    errors = result.validation.query("product == 'all'").set_index("method")["median_error"]
    assert errors["default"] == errors[name] != errors["regression"]


def test_row_order_units_and_workers_change_nothing():
    small = world()
    study = small.study(observations=small.observations())
    before = metamod.estimate(study, execution=metamod.Execution(workers=1))
    other = {name: table.sample(frac=1, random_state=1) for name, table in study.items()}
    other["farms"]["rain"] *= 1000
    other["farm_statistics"]["level"] /= 1000
    other["observations"]["quantity"] /= 1000
    for name in ("farm_statistics", "observations"):
        other[name]["price"] *= 7.5
    after = metamod.estimate(other)
    pd.testing.assert_frame_equal(
        before.regional_elasticities, after.regional_elasticities, rtol=1e-5
    )
    assert not np.allclose(before.regional_draws, metamod.estimate(study, seed=1).regional_draws)


def test_own_price_evidence_alone_gives_consistent_cross_terms():
    small = world(noise=0.05)
    result = metamod.estimate(
        small.study(elasticities=own(small.elasticities()).drop(columns="price_of"))
    )
    found = result.farm_elasticities.merge(small.elasticities(), on=PAIR)
    np.testing.assert_allclose(found["elasticity_x"], found["elasticity_y"], atol=0.03)
    assert (found["source"] == "covered").tolist() == (
        found["product"] == found["price_of"]
    ).tolist()


def test_a_product_that_a_farms_evidence_lacks_leaves_its_matrix_convex():
    small = world()
    given = small.elasticities()
    lacking = given["unit"].str.startswith("r000") & (given[PAIR[1:]] == "rape").any(axis=1)
    result = metamod.estimate(small.study(elasticities=given[~lacking]))
    slopes = matrices(result.farm_elasticities)[:3] * (small.supply * PRICES)[:3, :, None]
    np.testing.assert_allclose(slopes, slopes.swapaxes(1, 2), rtol=1e-7)
    assert (np.linalg.eigvalsh(slopes)[:, 0] > 0).all()
    assert_sound(result)


def test_the_domain_names_the_covariates_that_put_a_farm_outside(large, result):
    covered = large.farms[large.covered]
    outside = {
        c: ~large.farms[c].between(covered[c].min(), covered[c].max()) for c in ("rain", "slope")
    }
    expected = pd.DataFrame(outside).apply(lambda row: "; ".join(row.index[row]), axis=1)
    wheat = result.domain.query("product == 'wheat'")
    assert wheat["outside"].tolist() == expected.tolist()
    assert 0 < wheat["in_domain"].sum() == (expected == "").sum() < len(wheat)
    in_range = (expected == "").groupby(large.farms["region"]).all().sum()
    assert result.regions_in_range["in_range"].tolist() == [in_range] * 4
