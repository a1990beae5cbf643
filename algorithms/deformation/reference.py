"""Choosing the ground that is taken to stand still."""

from __future__ import annotations

import numpy as np

from .epochs import densest
from .network import Network
from .screens import Screens

_STILL_SHARE = 0.25
FIELD_COST = 0.15
"""Rad² against a DS as reference: it drifts, and shares that drift with its neighbours."""


def stillest_point(network: Network, screens: Screens, part: int) -> np.ndarray:
    """Row and column of a clean network point that moves as the most ground of `part` does.

    Radar measures only differences, but the commonest velocity is nearly always that of still
    ground. Of the points that have it, the one with the most typical atmosphere is taken.
    """
    members = np.flatnonzero(network.parts == part)
    series = screens.grid.sample(screens.motion, network.pixels[members])
    still = densest(screens.model.velocity(series), _STILL_SHARE)
    departure = np.var(series[still] - np.median(series[still], axis=0), axis=1)
    noise = (
        -2 * np.log(network.coherence[members[still]]) + FIELD_COST * network.is_ds[members[still]]
    )
    return network.pixels[members[still[np.argmin(departure + noise)]]]
