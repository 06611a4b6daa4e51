"""The air at rest: a table of it for every half voxel of height (see air.cuh)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseflip.gas.adaptive.budget import coarsest_level
from sparseflip.scene import Landscape

GRAVITY = 9.81
_GAS_CONSTANT, _HEAT_CAPACITY = 287.0, 1004.0  # Of dry air, in J/kg/K.
_FLOOR_PRESSURE = 1e5
_INVERSION_DEPTH = 200.0  # Metres, over which the air dries.


def background(scene: Landscape, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Blocks reach past the lid, where the table repeats its last row."""
    step, count = scene.voxel_size / 2, 2 * scene._cells[1] + 1
    heights = np.arange(count, dtype=np.float64) * step
    temperature = scene._air_temperature(heights)
    falls = GRAVITY * step / (_GAS_CONSTANT * (temperature[1:] + temperature[:-1]) / 2)
    pressure = _FLOOR_PRESSURE * np.exp(-np.cumsum([0, *falls]))
    exner = (pressure / _FLOOR_PRESSURE) ** (_GAS_CONSTANT / _HEAT_CAPACITY)
    drying = np.clip((heights - (scene.inversion or np.inf)) / _INVERSION_DEPTH, 0, 1)
    vapor = scene.humidity * (1 - drying / 2) * _saturation(temperature, pressure)

    layers = np.zeros(count, dtype)
    layers["potential_temperature"], layers["exner"] = temperature / exner, exner
    layers["pressure"], layers["density"] = pressure, pressure / (_GAS_CONSTANT * temperature)
    layers["temperature_rise"] = np.gradient(temperature / exner, step)
    layers["vapor"], layers["vapor_rise"] = vapor, np.gradient(vapor, step)
    past = 16 << coarsest_level(scene._cells)
    return layers[np.minimum(np.arange(count + past), count - 1)]


def top_frequency(layers: NDArray[Any]) -> float:
    """The greatest Brunt-Vaisala frequency, or rate of overturning, in 1/s."""
    squares = GRAVITY * layers["temperature_rise"] / layers["potential_temperature"]
    return float(np.sqrt(np.abs(squares).max()))


def _saturation(temperature: NDArray[Any], pressure: NDArray[Any]) -> NDArray[Any]:
    """As in microphysics.cu."""
    over_water = 380 * np.exp(17.27 * (temperature - 273) / (temperature - 36))
    over_ice = 0.622 * np.exp(28.9074 - 6143.7 / temperature)
    liquid = np.clip((temperature - 253.16) / 20, 0, 1)
    return np.asarray((over_ice + liquid * (over_water - over_ice)) / pressure)
