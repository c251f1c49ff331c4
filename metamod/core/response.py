"""The supply response of a quadratic model, for NumPy or JAX arrays with any leading axes.

With curvature T, binding constraints A and N a basis of their null space,

    H = d level / d margin = N (N'TN)^-1 N'        E = diag(1/supply) G H O' diag(price)

where G holds gross yields and O net yields, both products by activities.
"""

from typing import Any

Array = Any

# Singular values below this share of the largest come from duplicate constraints.
RANK_TOLERANCE = 1e-10


def null_basis(binding: Array, free: Array) -> Array:
    """An orthonormal basis of the moves that keep `binding` (..., m, n) and use only `free`.

    The result is (..., n, n): the basis comes first and zero columns pad it, so that units
    with null spaces of different size share a shape. Zero rows of `binding` are ignored.
    Scale the columns first if levels differ by orders of magnitude.
    """
    xp = binding.__array_namespace__()
    rows = binding * free[..., None, :]
    lengths = xp.linalg.norm(rows, axis=-1, keepdims=True)
    rows = rows / xp.where(lengths > 0, lengths, 1.0)
    fixed = xp.eye(free.shape[-1]) * ~free[..., None, :]
    _, singular, directions = xp.linalg.svd(xp.concat([rows, fixed], axis=-2), full_matrices=False)
    is_null = singular <= RANK_TOLERANCE * xp.maximum(singular[..., :1], 1.0)
    return (directions * is_null[..., None] * free[..., None, :]).mT[..., ::-1]


def response_matrix(curvature: Array, basis: Array) -> Array:
    """H for a curvature that is positive definite on `basis`, whose zero columns are padding."""
    xp = curvature.__array_namespace__()
    padding = xp.eye(basis.shape[-1]) * xp.all(basis == 0, axis=-2)[..., None, :]
    return basis @ xp.linalg.solve(basis.mT @ curvature @ basis + padding, basis.mT)


def elasticity_matrix(
    response: Array, produces: Array, yields: Array, price: Array, level: Array
) -> Array:
    """E (..., product, price_of) from H. Products with no supply get NaN."""
    xp = response.__array_namespace__()
    supply = produces @ level[..., None]
    slopes = produces @ response @ yields.mT * price[..., None, :]
    return xp.where(supply > 0, slopes / xp.where(supply > 0, supply, 1.0), xp.nan)
