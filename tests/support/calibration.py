"""Synthetic models with a known Q, and a plain reading of model tables to check against."""

import numpy as np
import pandas as pd
import piqp


def crops(levels, unit="A", revenue=1000.0):
    """One unit whose crops a, b, c, ... earn the same revenue a hectare."""
    names = list("abcdefgh"[: len(levels)])
    return pd.DataFrame(
        {"unit": unit, "activity": names, "level": levels, "yield": 5.0, "price": revenue / 5}
    )


def own_targets(values, unit="A", sd=1e-4):
    names = list("abcdefgh"[: len(values)])
    return pd.DataFrame({"unit": unit, "product": names, "elasticity": values, "sd": sd})


def known_models(seed, *, units=3, size=9, binding=3, structure="full", rich=True, spread=1.0):
    """Tables without Q, and the elasticities that a known Q of this structure gives them.

    With `rich` there are two techniques of one crop, a by-product that one activity uses, fallow,
    an activity at level 0, risk, and a constraint that is slack.
    """
    rng = np.random.default_rng(seed)
    parts = [_unit(rng, f"U{u}", size, binding, structure, rich, spread) for u in range(units)]
    tables = {name: pd.concat([p[name] for p in parts], ignore_index=True) for name in parts[0]}
    truth = pd.concat([Unit(tables, unit).elasticities() for unit in tables["units"]["unit"]])
    del tables["quadratic"]
    return tables, truth.reset_index(drop=True).assign(sd=1e-4)


def _unit(rng, unit, size, binding, structure, rich, spread):
    names = np.array([f"c{i:02}" for i in range(size)])
    level = 100 * rng.lognormal(0, spread, size)
    yields, price = rng.uniform(2, 9, size), rng.uniform(100, 400, size)
    group = np.arange(size) % 3
    mask = {"full": True, "block": group[:, None] == group, "diagonal": False}[structure]
    factor = rng.normal(size=(size, size)) / np.sqrt(size)
    scale = np.sqrt(yields * price / level)
    quadratic = factor @ factor.T * mask + np.diag(rng.lognormal(0, 0.5, size))
    matrix = rng.uniform(0.2, 2, (binding, size)) * (rng.random((binding, size)) < 0.6)
    matrix[0] = 1
    product, tables = names.copy(), {}
    if rich:
        product[1], price[1], yields[2], level[3] = product[0], price[0], 0, 0
        matrix = np.vstack([matrix, rng.uniform(0.2, 2, size)])
        by_product = {"activity": names[[0, 4, 5]], "product": "straw", "yield": [3, 2, -1]}
        tables["outputs"] = by_product | {"price": 40.0}
        shocks = rng.normal(size=(size, 2 * size)) * scale[:, None] / np.sqrt(2 * size)
        tables["risk"] = _triangle(names, 100 * shocks @ shocks.T)
    rows = np.array(["land", *(f"limit{i}" for i in range(1, len(matrix)))])
    slack = np.arange(len(matrix)) >= binding
    row, column = np.nonzero(matrix)
    tables |= {
        "units": {"risk_aversion": [0.003 * rich]},
        "activities": {"activity": names, "product": product, "level": level, "yield": yields}
        | {"price": price, "cost": 0.4 * yields * price, "crop_group": [f"g{g}" for g in group]},
        "constraints": {"constraint": rows, "limit": matrix @ level * (1 + slack)}
        | {"sense": np.where(slack, "<=", np.resize(["=", "<=", ">="], len(matrix)))},
        "coefficients": {"constraint": rows[row], "activity": names[column]}
        | {"value": matrix[row, column]},
        "quadratic": _triangle(names, quadratic * np.outer(scale, scale)),
    }
    return {name: pd.DataFrame(table).assign(unit=unit) for name, table in tables.items()}


def _triangle(names, matrix):
    first, second = np.triu_indices(len(names))
    return {"activity": names[first], "other": names[second], "value": matrix[first, second]}


class Unit:
    """One unit as dense arrays, read from the tables with none of the package's code."""

    def __init__(self, tables, unit):
        own = {name: t[t["unit"] == unit] for name, t in tables.items() if "unit" in t}
        self.unit, self.table = unit, own["activities"].set_index("activity")
        names = self.table.index
        self.level = self.table["level"].to_numpy(float)

        made = pd.concat([own["activities"], own.get("outputs")])
        made = made[made["yield"] != 0]
        self.price = made.groupby("product")["price"].first()
        self.yields = _dense(made, "product", self.price.index, "activity", names, "yield")
        self.gross = np.maximum(self.yields, 0)

        def symmetric(name):
            half = _dense(own[name], "activity", names, "other", names) if name in own else 0
            return half + np.transpose(half) - half * np.eye(len(names))

        self.quadratic = symmetric("quadratic")
        self.curvature = self.quadratic + own["units"]["risk_aversion"].item() * symmetric("risk")
        self.constraints = own["constraints"].set_index("constraint")
        rows = self.constraints.index
        self.matrix = _dense(own["coefficients"], "constraint", rows, "activity", names)

    def elasticities(self):
        """The derivative at the observed levels, from the bordered Hessian."""
        grown = self.level > 0
        limit = self.constraints["limit"].to_numpy()
        rows = self.matrix[np.isclose(self.matrix @ self.level, limit)][:, grown]
        scale = np.sqrt(self.level[grown])
        rows, inner = rows * scale, self.curvature[np.ix_(grown, grown)] * np.outer(scale, scale)
        bordered = np.block([[inner, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
        response = np.linalg.inv(bordered)[: grown.sum(), : grown.sum()] * np.outer(scale, scale)
        return self._tidy(self.gross[:, grown] @ response @ self.yields[:, grown].T)

    def solve(self, price=None):
        """Levels by PIQP."""
        price = self.price if price is None else price
        table = self.table.reindex(columns=["premium", "cost", "linear"], fill_value=0.0)
        margin = price.to_numpy() @ self.yields + table.to_numpy() @ [1, -1, -1]
        scale = 1 / np.sqrt(np.diag(self.curvature))
        limit, sense = (self.constraints[name].to_numpy() for name in ("limit", "sense"))
        rows, equal = self.matrix * scale, sense == "="
        solver = piqp.DenseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-10
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-14
        solver.setup(
            np.asfortranarray(self.curvature * np.outer(scale, scale)),
            -margin * scale,
            np.asfortranarray(rows[equal]),
            limit[equal],
            np.asfortranarray(rows[~equal]),
            np.where(sense == ">=", limit, -np.inf)[~equal],
            np.where(sense == "<=", limit, np.inf)[~equal],
            np.zeros(len(scale)),
        )
        assert solver.solve() == piqp.PIQP_SOLVED
        return solver.result.x * scale

    def responses(self, step):
        """Central differences of solving again."""
        slopes = []
        for product, price in self.price.items():
            shift = step * price * (self.price.index == product)
            change = self.solve(self.price + shift) - self.solve(self.price - shift)
            slopes.append(self.gross @ change / (2 * step * price))
        return self._tidy(np.transpose(slopes))

    def _tidy(self, slopes):
        supply = self.gross @ self.level
        values = (slopes * self.price.to_numpy())[supply > 0] / supply[supply > 0, None]
        pairs = pd.MultiIndex.from_product(
            [self.price.index[supply > 0], self.price.index], names=["product", "price_of"]
        )
        return pairs.to_frame(index=False).assign(unit=self.unit, elasticity=values.ravel())


def _dense(table, row, rows, column, columns, value="value"):
    matrix = np.zeros((len(rows), len(columns)))
    matrix[rows.get_indexer(table[row]), columns.get_indexer(table[column])] = table[value]
    return matrix


def units_of(result):
    tables = result.calibrated_models.tables()
    return [Unit(tables, unit) for unit in tables["units"]["unit"]]


def beside_fit(fit, elasticities):
    """The fit with an `elasticity` column from a list of tables."""
    return fit.merge(pd.concat(elasticities), on=["unit", "product", "price_of"], validate="1:1")
