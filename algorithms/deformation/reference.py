"""Choosing the ground that is taken to stand still."""

from __future__ import annotations

import numpy as np
from scipy import spatial

from .epochs import densest
from .network import Network
from .screens import Screens
from .settings import Settings

_STILL_SHARE = 0.25
_AREA_SHARE = 0.03  # of the points
_FEWEST_POINTS = 12
_MOST_TRIED = 5000


def still_area(
    network: Network, screens: Screens, members: np.ndarray, settings: Settings
) -> tuple[np.ndarray, float]:
    """The middle pixel, and radius in metres, of a disc that moves as most ground does.

    `members` are the points of one part. Radar measures only differences, but the commonest
    velocity is nearly always that of still ground. Of the discs that have it, one that is small,
    surely unwrapped and under the most typical APS is taken.
    """
    inside = screens.grid.parts_at(network.pixels[members]) == network.parts[members]
    members = members[inside] if inside.any() else members
    members = members[network.complete[members]] if network.complete[members].any() else members
    members = members[:: 1 + len(members) // _MOST_TRIED]
    series = screens.grid.sample(screens.motion, network.pixels[members])
    velocity = screens.model.velocity(series)
    still = densest(velocity, _STILL_SHARE)
    count = max(int(_AREA_SHARE * len(members)), min(_FEWEST_POINTS, len(members) // 6), 3)
    positions = settings.metres(network.pixels[members])
    ranks = list(range(1, min(count, len(members)) + 1))
    distances, nearest = spatial.cKDTree(positions).query(positions[still], ranks)
    # Motion against the still ground is part of this departure.
    departure = np.var(series - np.median(series[still], axis=0), axis=1)
    doubt = 1 - network.reliability[members] + 0.05
    cost = distances[:, -1] * (departure + 1e-3)[nearest].mean(axis=1) * doubt[nearest].mean(axis=1)
    best = cost.argmin()
    return network.pixels[members[still[best]]], float(distances[best, -1])
