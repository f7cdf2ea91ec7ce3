"""Random Euler problems for `suite=blind`, each as the keys of a problem file.

They share no code with the training problems, so that a model cannot have been fitted to a quirk
of both. Any change here changes the suite, and with it every figure that was measured on it.
"""

import math
import random
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any, TypeVar

import numpy as np

from dgav.physics.riemann import RiemannSolution

Keys = dict[str, Any]
Gas = tuple[float, float, float]  # density, velocity, pressure
Option = TypeVar("Option")

_UNKNOWNS = (240, 300, 360, 420, 480)  # whole cells at degrees 1 to 5
_PLANAR_UNKNOWNS = 120  # in each direction
_GAMMAS = (1.4, 1.4, 5 / 3)
_FACE_SPACING = 12  # unknowns between the faces that degrees 1, 2, 3 and 5 all have


class _Draw:
    """The random numbers of one problem. Python keeps `random()` the same in all its versions."""

    def __init__(self, seed: str) -> None:
        self._random = random.Random(seed).random
        self.unknowns, self.gamma = self.choice(_UNKNOWNS), self.choice(_GAMMAS)
        self.direction = self.choice((-1, 1))
        self._on_faces = self.choice((False, True))

    def choice(self, options: Sequence[Option]) -> Option:
        return options[int(self._random() * len(options))]

    def uniform(self, low: float, high: float) -> float:
        return _rounded(low + (high - low) * self._random())

    def log_uniform(self, low: float, high: float) -> float:
        return _rounded(low * (high / low) ** self._random())

    def jump(self, place: float) -> float:
        """In half of the problems jumps start on faces; in the rest, wherever they fall."""
        count = self.unknowns // _FACE_SPACING
        return round(place * count) / count if self._on_faces else _rounded(place)

    def gas(self, density: float, pressure: float, mach: float) -> Gas:
        """A state that moves at up to `mach` either way."""
        velocity = self.uniform(-mach, mach) * math.sqrt(self.gamma * pressure / density)
        return density, _rounded(velocity), pressure

    def sine(self, amplitude: float, periods: float) -> str:
        return f"{amplitude}*sin(2*pi*({periods}*x + {self.uniform(0, 1)}))"

    def plane_wave(self, amplitude: float, periods: Sequence[int]) -> str:
        """An oblique wave that is periodic on the unit square."""
        along, across = self.choice(periods), self.choice((-1, 1)) * self.choice(periods)
        return f"{amplitude}*sin(2*pi*({along}*x + {across}*y + {self.uniform(0, 1)}))"

    def axes(self, low: float, high: float) -> dict[str, str]:
        """Turned coordinates `a` and `b`, about a centre whose x and y lie in a range."""
        x, y = (f"({name} - {self.uniform(low, high)})" for name in "xy")
        angle = self.uniform(0, 2 * math.pi)
        return {
            "a": f"cos({angle})*{x} + sin({angle})*{y}",
            "b": f"cos({angle})*{y} - sin({angle})*{x}",
        }

    def ellipse(self, low: float, high: float) -> str:
        """The inside of an ellipse in `axes`, with radii in a range."""
        return f"(a/{self.uniform(low, high)})^2 + (b/{self.uniform(low, high)})^2 < 1"


def _tube(draw: _Draw) -> Keys:
    """Two states, until the first wave has nearly reached an end."""
    driver = draw.gas(draw.log_uniform(0.3, 15), draw.log_uniform(2, 1000), mach=0.6)
    left, right = [driver, draw.gas(1, 1, mach=0.6)][:: draw.direction]
    place = draw.jump(draw.uniform(0.35, 0.65))
    slowest, fastest = _outer_speeds(left, right, draw.gamma)
    final_time = draw.uniform(0.65, 0.9) / max(-slowest / place, fastest / (1 - place))
    return _keys(_layers([left, right], [place]), "dirichlet", final_time)


def _interaction(draw: _Draw) -> Keys:
    """Three or four states on a ring, whose waves run through each other."""
    count = draw.choice((3, 4))
    pressures = [1, draw.log_uniform(3, 40), *(draw.log_uniform(1, 40) for _ in range(count - 2))]
    states = [draw.gas(draw.log_uniform(0.3, 4), pressure, mach=0.5) for pressure in pressures]
    ends = list(accumulate(draw.uniform(1, 2.5) for _ in states))
    places = [draw.jump(end / ends[-1]) for end in ends[:-1]]
    final_time = draw.uniform(0.3, 0.7) / _fastest([*states, states[0]], draw.gamma)
    return _keys(_layers(states, places), "periodic", final_time)


def _ripples(draw: _Draw) -> Keys:
    """A shock runs into a density wave, and squeezes it to between 8 and 30 unknowns a period."""
    gamma, mach = draw.gamma, draw.log_uniform(1.15, 4)
    density, pressure, speed = _shock(mach, gamma)
    periods = _rounded(draw.unknowns / (density * draw.log_uniform(8, 30)))
    ripple = f"1 + {draw.sine(draw.uniform(0.05, 0.3), periods)}"
    start = draw.jump(draw.uniform(0.08, 0.2))
    behind = f"x < {start}" if draw.direction > 0 else f"x > 1 - {start}"
    initial = {
        "rho": f"where({behind}, {density:.7g}, {ripple})",
        "vx": f"where({behind}, {draw.direction * speed * (1 - 1 / density):.7g}, 0)",
        "p": f"where({behind}, {pressure:.7g}, 1)",
    }
    return _keys(initial, "dirichlet", (draw.uniform(0.7, 0.9) - start) / speed)


def _steepening(draw: _Draw) -> Keys:
    """Two opposed sound waves in gas of uneven entropy, until after the stronger has broken."""
    amplitude, periods = draw.uniform(0.2, 0.45), draw.choice((1, 2, 3))
    strong = draw.sine(amplitude, periods)
    weak = draw.sine(draw.uniform(0, amplitude), draw.choice((1, 2)))
    heat = draw.sine(draw.uniform(0, 0.3), draw.choice((1, 2, 3, 4, 5, 6)))
    sound = f"(1 + {draw.direction}*(gamma - 1)/2*({strong} - {weak}))"
    initial = {
        "rho": f"{sound}^(2/(gamma - 1)) * (1 + {heat})",
        "vx": f"{draw.uniform(-0.5, 0.5)} + {strong} + {weak}",
        "p": f"{sound}^(2*gamma/(gamma - 1)) / gamma",
    }
    breaking_time = 1 / ((draw.gamma + 1) * math.pi * periods * amplitude)
    return _keys(initial, "periodic", min(draw.uniform(1.5, 3) * breaking_time, 1))


def _walls(draw: _Draw) -> Keys:
    """A blast in a closed tube, until its shocks have come back from the walls."""
    hot = draw.gas(draw.log_uniform(0.5, 8), draw.log_uniform(4, 300), mach=0.3)
    cold = [draw.gas(draw.log_uniform(0.5, 2), draw.log_uniform(0.5, 2), mach=0.8) for _ in "ab"]
    states = draw.choice(([hot, cold[0]], [cold[0], hot, cold[1]], [hot, *cold]))
    ranges = [(0.25, 0.6)] if len(states) == 2 else [(0.15, 0.4), (0.55, 0.8)]
    states, places = states[:: draw.direction], [draw.jump(draw.uniform(*r)) for r in ranges]
    final_time = draw.uniform(0.8, 1.4) / _fastest(states, draw.gamma)
    return _keys(_layers(states, places), "wall", final_time)


def _blast(draw: _Draw) -> Keys:
    """An elliptic blast in a closed box, until its shock has met the nearer walls."""
    density, pressure = draw.log_uniform(0.7, 8), draw.log_uniform(4, 30)
    define = draw.axes(0.3, 0.7) | {"inside": draw.ellipse(0.12, 0.25)}
    initial = {"rho": f"where(inside, {density}, 1)", "p": f"where(inside, {pressure}, 1)"}
    speed = _outer_speeds((density, 0, pressure), (1, 0, 1), draw.gamma)[1]
    return _square(
        define, initial | {"vx": "0", "vy": "0"}, "wall", draw.uniform(0.25, 0.4) / speed
    )


def _quadrants(draw: _Draw) -> Keys:
    """Four moving states in a turned ellipse, in a fifth: shocks, fans and slip lines meet."""
    define = draw.axes(0.45, 0.55) | {"inside": draw.ellipse(0.3, 0.42)}
    initial = {}
    for name in ("rho", "vx", "vy", "p"):
        pick, limits = (draw.uniform, (-0.5, 0.5)) if "v" in name else (draw.log_uniform, (0.5, 3))
        first, second, third, fourth, outside = (pick(*limits) for _ in range(5))
        halves = f"where(b > 0, {first}, {second}), where(b > 0, {third}, {fourth})"
        initial[name] = f"where(inside, where(a > 0, {halves}), {outside})"
    return _square(define, initial, "periodic", draw.uniform(0.08, 0.14))


def _bubble(draw: _Draw) -> Keys:
    """A shock runs down a channel, and over a bubble of light or heavy gas."""
    density, pressure, speed = _shock(draw.log_uniform(1.2, 3), draw.gamma)
    start, bubble = draw.uniform(0.08, 0.18), draw.log_uniform(2, 5) ** draw.direction
    define = draw.axes(0.4, 0.5) | {"inside": draw.ellipse(0.1, 0.2), "behind": f"x < {start}"}
    initial = {
        "rho": f"where(behind, {density:.7g}, where(inside, {bubble:.4g}, 1))",
        "vx": f"where(behind, {speed * (1 - 1 / density):.7g}, 0)",
        "vy": "0",
        "p": f"where(behind, {pressure:.7g}, 1)",
    }
    boundary = {"left": "dirichlet", "right": "dirichlet", "default": "wall"}
    return _square(define, initial, boundary, (draw.uniform(0.7, 0.85) - start) / speed)


def _eddies(draw: _Draw) -> Keys:
    """A blast in swirling gas, whose density has two waves of 9 to 28 unknowns a period."""
    pressure, swirl = draw.log_uniform(4, 15), draw.uniform(0.1, 0.4)
    waves = [draw.plane_wave(draw.uniform(0.08, 0.2), range(3, 10)) for _ in "ab"]
    initial = {
        "rho": f"1 + {waves[0]} + {waves[1]}",
        "vx": f"{swirl}*sin(2*pi*({draw.choice((1, 2, 3))}*y + {draw.uniform(0, 1)}))",
        "vy": draw.sine(swirl, draw.choice((1, 2, 3))),
        "p": f"where(inside, {pressure}, 1)",
    }
    define = draw.axes(0.4, 0.6) | {"inside": draw.ellipse(0.12, 0.22)}
    speed = _outer_speeds((1, 0, pressure), (1, 0, 1), draw.gamma)[1]
    return _square(define, initial, "periodic", draw.uniform(0.25, 0.4) / speed)


FAMILIES: dict[str, Callable[[_Draw], Keys]] = {
    "tube": _tube,
    "interaction": _interaction,
    "ripples": _ripples,
    "steepening": _steepening,
    "walls": _walls,
}
PLANAR_FAMILIES: dict[str, Callable[[_Draw], Keys]] = {
    "blast": _blast,
    "quadrants": _quadrants,
    "bubble": _bubble,
    "eddies": _eddies,
}


def draw_problem(family: str, number: int, seed: int) -> tuple[Keys, int]:
    """Return the keys of a family's problem, and the unknowns a direction to solve it with."""
    name = f"{family}_{number}"
    draw = _Draw(f"{name} of seed {seed}")
    flux = {"name": "euler", "gamma": draw.gamma}
    keys = {"name": name, "flux": flux, **(FAMILIES | PLANAR_FAMILIES)[family](draw)}
    return keys, draw.unknowns if family in FAMILIES else _PLANAR_UNKNOWNS


def _keys(initial: dict[str, str], boundary: str | Keys, final_time: float) -> Keys:
    end = _rounded(final_time)
    return {"domain": [[0, 1]], "final_time": end, "initial": initial, "boundary": boundary}


def _square(define: Keys, initial: dict[str, str], boundary: str | Keys, final_time: float) -> Keys:
    return _keys(initial, boundary, final_time) | {"domain": [[0, 1], [0, 1]], "define": define}


def _shock(mach: float, gamma: float) -> tuple[float, float, float]:
    """The density and pressure behind a shock in gas at rest with both at 1, and its speed."""
    density = (gamma + 1) * mach**2 / ((gamma - 1) * mach**2 + 2)
    return density, 1 + 2 * gamma / (gamma + 1) * (mach**2 - 1), mach * math.sqrt(gamma)


def _layers(states: Sequence[Gas], places: Sequence[float]) -> dict[str, str]:
    """The formulas of constant states that change at rising places."""
    formulas = {}
    for index, name in enumerate(("rho", "vx", "p")):
        parts = [f"where(x < {x}, {gas[index]}, " for x, gas in zip(places, states, strict=False)]
        formulas[name] = f"{''.join(parts)}{states[-1][index]}{')' * len(places)}"
    return formulas


def _outer_speeds(left: Gas, right: Gas, gamma: float) -> tuple[float, float]:
    """The speeds of the leftmost and the rightmost wave from a jump."""
    star_pressure = RiemannSolution(left, right, gamma).pressure
    density, velocity, pressure = np.transpose([left, right])
    behind = np.maximum(star_pressure, pressure)  # a fan's head moves as a shock of no strength
    relative = np.sqrt(((gamma + 1) * behind + (gamma - 1) * pressure) / (2 * density))
    return float(velocity[0] - relative[0]), float(velocity[1] + relative[1])


def _fastest(states: Sequence[Gas], gamma: float) -> float:
    pairs = pairwise(states)
    return max(abs(speed) for pair in pairs for speed in _outer_speeds(*pair, gamma))


def _rounded(value: float) -> float:
    """Four digits are easy to read, and hide the last bits in which libraries differ."""
    return float(f"{value:.4g}")
