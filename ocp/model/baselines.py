"""Whose testing the baselines "never" and "always" replace."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ocp.model.network import Network, RegionControl


def scheduled_testing(network: Network) -> NDArray[np.bool_]:
    """The regions that test at some time on a fixed schedule."""
    return np.array([any(level > 0 for *_, level in control.schedule) for control in network.testing])


def baseline_regions(network: Network) -> NDArray[np.bool_]:
    """Those that optimise their testing; failing that, the paying regions that test; failing that, all that pay."""
    optimised = np.array([control.optimize for control in network.testing])
    return next(mask for mask in (optimised, network.paying & scheduled_testing(network), network.paying) if mask.any())


def baseline_network(network: Network, baseline: str) -> Network:
    """The network to which a baseline's policy applies. It differs only if no region optimises its testing."""
    if any(control.optimize for control in network.testing):
        return network
    testing = tuple(
        RegionControl(schedule=((0.0, network.horizon, control.maximum),) if baseline == "always" else ())
        if chosen
        else control
        for control, chosen in zip(network.testing, baseline_regions(network), strict=True)
    )
    return replace(network, testing=testing)
