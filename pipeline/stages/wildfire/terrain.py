"""Predictors that are made from other ones: the lie of the land, the warmth at its height, and the fuel on it."""

from dataclasses import replace

import numpy as np

from perilmap.geo.base import Floats, InputError, listed
from perilmap.geo.grids import Lattice, means_around, means_on, with_halo

from .options import FeatureOptions
from .predictors import Predictors, key_of

TERRAIN_KM = (25, 100)
_LAPSE_RATE = 0.0065  # Degrees a metre, in the standard atmosphere.
_WARMTH, _ROUGHNESS, _FUEL = "temperature_in_season", "roughness", "cover_fuel"


def derived_predictors(sources: list[Predictors], options: FeatureOptions) -> list[Predictors]:
    by_flag = {source.flag: source for source in sources}
    fuel = _fuel(by_flag["--land-cover"], options.fuel) if options.fuel else None
    terrain = _terrain(by_flag["--elevation"], by_flag.get("--temperature"), fuel) if options.terrain else None
    found = [source for source in (fuel, terrain) if source]
    if twice := {name for one in found for name in one.layers} & {name for one in sources for name in one.layers}:
        raise InputError(f"--fuel or --terrain makes {listed(sorted(twice))}, and so does an input. Rename that one.")
    return found


def _fuel(cover: Predictors, classes: tuple[str, ...]) -> Predictors:
    names = {f"cover_{key_of(name)}": name for name in classes}
    if strangers := [name for layer, name in names.items() if layer not in cover.layers]:
        known = [layer.removeprefix("cover_") for layer in cover.layers]
        raise InputError(f"--fuel names {listed(strangers)}, but the land cover's classes are {listed(known, 40)}.")

    def compute(tile: Lattice) -> list[Floats]:
        shares = cover.on(tile)
        return [np.sum([shares[name] for name in names], axis=0)]

    return replace(cover, layers={_FUEL: {"units": "share in " + ", ".join(sorted(names))}}, compute=compute)


def _terrain(elevation: Predictors, temperature: Predictors | None, fuel: Predictors | None) -> Predictors:
    pixels = elevation.grid
    assert pixels is not None
    squares = replace(pixels, values=pixels.values.chunk(2048).astype(float) ** 2)
    layers = {_ROUGHNESS: {"units": "m"}} | ({f"{_ROUGHNESS}_of_fuel": {"units": "m"}} if fuel else {})
    for radius in TERRAIN_KM:
        layers |= {f"prominence__{radius}km": {"units": "m"}}
        layers |= {f"rise_{way}__{radius}km": {"units": "m a degree"} for way in ("east", "north")}
    if temperature and _WARMTH in temperature.layers:
        layers[f"{_WARMTH}__local"] = temperature.layers[_WARMTH]

    def compute(tile: Lattice) -> list[Floats]:
        wide = with_halo(tile, max(TERRAIN_KM)).padded(1, 1)
        metres = elevation.on(wide)["elevation"]
        own, step = metres[wide.window(tile)], float(tile.step) * np.sign(wide.y[1] - wide.y[0])
        variance = means_on(tile, squares) - np.square(means_on(tile, pixels))
        found = [elevation.factor * np.sqrt(np.maximum(variance, 0))]
        found += [found[0] * fuel.on(tile)[_FUEL]] if fuel else []
        north, east = np.nan_to_num(np.array(np.gradient(metres, step, abs(step))))
        for radius in TERRAIN_KM:
            found.append(above := own - means_around(tile, wide, metres, radius))
            found += [means_around(tile, wide, rise, radius) for rise in (east, north)]
        if temperature and _WARMTH in temperature.layers:
            found.append(temperature.on(tile)[_WARMTH] - _LAPSE_RATE * above)
        return found

    return replace(elevation, layers=layers, compute=compute)
