"""The guesses that a peer gets for the stated problems: expressions of t, and a number for the horizon T.

They are those of the problem's source where it gives one, and otherwise what its physics suggests.
"""

_TURN = "2*pi*t/T"

HINTS: dict[str, dict[str, float | str]] = {
    "algal_bacterial": {"a": 0.5, "d": 0.5},
    "bioreactor_periodic": {"y0": 2, "s0": 1, "b0": 2, "u": 0.1},
    "bioreactor_periodic_stated": {"y": 2, "s": 1, "b": 2, "u": 0.1},
    "bryson_max_range": {"x": "t", "v": "1 - (t - 1)**2", "u1": 0.7, "u2": "0.7*(t - 1)"},
    "cart_pendulum": {"T": 2, "th": "pi*(t/T)*sin(2.5*pi*t/T)", "F": f"5*sin({_TURN})"},
    "chosen_constant": {"T": 2, "p": 1, "u": 0.5},
    "ducted_fan": {"T": 2, "u2": 4},
    "dynamic_soaring": {
        "T": 24,
        "x": f"600*(cos({_TURN}) - 1)",
        "y": f"-200*sin({_TURN})",
        "h": f"420*(1 - cos({_TURN}))",
        "v0": 150,
        "p0": "-pi",
        "beta": 0.08,
        "cl": 0.5,
        "phi": "pi/4",
    },
    "goddard_rocket": {"T": 33, "h": "30000*t/T", "v": "800*sin(pi*t/T)"},
    "goddard_speed_limit": {"T": 0.2, "r": "1 + 0.05*t", "v": "0.08*sin(pi*t/T)", "u": 0.29},
    "orbit_raising": {"r": "1 + 0.5*t/T", "phi": "0.4 + 5*t/T"},
    "orbit_raising_stated": {"r": "1 + 0.5*t/T", "vt": "1 - 0.2*t/T", "ur": "t/T", "ut": "1 - t/T"},
    "robot_arm": {"T": 10},
    "space_shuttle": {"T": 2000, "lon": "t/T", "lat": "0.5*t/T", "alpha": 0.3, "bank": "-1.3*(1 - t/T)"},
}
