"""K-means on beta surfaces, and the choice of how many clusters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import fdtrc

from fdb.arrays import Floats, Integers
from fdb.models.bases.basis import row_space

Rule: TypeAlias = Literal["f-test", "hartigan"]
HARTIGANS_LIMIT = 10
N_STARTS = 50


@dataclass(frozen=True)
class Selection:
    """A number of clusters. `f` and `p_value` compare it with one fewer."""

    n_clusters: int
    sse: float
    f: float | None
    p_value: float | None


@dataclass(frozen=True)
class Clustering:
    """Labels count from 1, largest cluster first. A distance is squared, to the centroid."""

    labels: Integers
    distances: Floats
    table: Sequence[Selection]


def f_ratio(sse_with_fewer: float, sse: float, n_clusters: int, n_members: int) -> float:
    """The paper's eq. 22."""
    return (sse_with_fewer - sse) / (sse / (n_members - n_clusters))


def cluster_surfaces(
    surfaces: Floats, rule: Rule | int, max_clusters: int, significance: float
) -> Clustering:
    """`surfaces` has one a row, flat. A number as the rule fixes the number of clusters."""
    from sklearn.cluster import KMeans  # slow to import, and settings need this module

    points = row_space(surfaces - surfaces.mean(axis=0))[0]  # the same distances, in few columns
    n_members, n_points = surfaces.shape
    most = min(
        max(max_clusters, rule if isinstance(rule, int) else 1),
        len(np.unique(surfaces, axis=0)) - 1,
    )
    found, table = [], list[Selection]()
    for count in range(1, max(most, 1) + 1):
        fit = KMeans(count, n_init=N_STARTS, random_state=0).fit(points)
        distances = np.sum((points - fit.cluster_centers_[fit.labels_]) ** 2, axis=1)
        sse, f, p_value = float(distances.sum()), None, None
        if table:
            f = f_ratio(table[-1].sse, sse, count, n_members)
            p_value = float(fdtrc(n_points, n_points * (n_members - count), max(f, 0)))
        found.append((_renumbered(fit.labels_), distances))
        table.append(Selection(count, sse, f, p_value))

    def is_gain(row: Selection) -> bool:
        if isinstance(rule, int):
            return row.n_clusters <= rule
        return (
            (row.f or 0) > HARTIGANS_LIMIT
            if rule == "hartigan"
            else (row.p_value or 0) < significance
        )

    chosen = next((n for n, row in enumerate(table[1:]) if not is_gain(row)), len(table) - 1)
    return Clustering(*found[chosen], table)


def _renumbered(labels: Integers) -> Integers:
    _, first_members, sizes = np.unique(labels, return_index=True, return_counts=True)
    return np.argsort(np.lexsort((first_members, -sizes)))[labels] + 1
