"""How large a rupture is for its magnitude, by the relations that NRML source models name."""

from collections.abc import Callable

import numpy as np

from perilmap.geo.base import Floats

POINT, WHOLE_FAULT = "PointMSR", "(whole fault)"
Relation = Callable[[Floats, Floats], Floats]  # From magnitude and rake to log10 of the area in km2.


def _line(intercept: float, slope: float) -> Relation:
    return lambda magnitude, _: intercept + slope * magnitude


def _by_rake(strike_slip: Relation, reverse: Relation, normal: Relation) -> Relation:
    def relation(magnitude: Floats, rake: Floats) -> Floats:
        dip_slip = np.where(rake > 0, reverse(magnitude, rake), normal(magnitude, rake))
        return np.where(np.abs(np.abs(rake) - 90) < 45, dip_slip, strike_slip(magnitude, rake))

    return relation


def _queen_charlotte(magnitude: Floats, _: Floats) -> Floats:
    """Wells and Coppersmith's length of a strike-slip rupture, on a fault 20 km wide."""
    length = -2.57 + 0.62 * magnitude
    return np.asarray(length + np.minimum(length, np.log10(20)))


RELATIONS: dict[str, Relation] = {
    POINT: _line(-4, 0),
    # Wells and Coppersmith (1994), "New empirical relationships among magnitude, rupture length, rupture width,
    # rupture area, and surface displacement".
    "WC1994": _by_rake(_line(-3.42, 0.9), _line(-3.99, 0.98), _line(-2.87, 0.82)),
    # Leonard (2014), "Self-consistent earthquake fault-scaling relations".
    "Leonard2014_SCR": _by_rake(_line(-4.18, 1), _line(-4.19, 1), _line(-4.19, 1)),
    "Leonard2014_Interplate": _by_rake(_line(-3.99, 1), _line(-4, 1), _line(-4, 1)),
    # Strasser, Arango and Bommer (2010), "Scaling of the source dimensions of interface and intraslab
    # subduction-zone earthquakes with moment magnitude".
    "StrasserInterface": _line(-3.476, 0.952),
    "StrasserIntraslab": _line(-3.225, 0.89),
    "CEUS2011": _line(-4.366, 1),
    "PeerMSR": _line(-4, 1),
    # Those of the Geological Survey of Canada's 2015 model. Cascadia and Explorer always break whole.
    "WC1994_QCSS": _queen_charlotte,
    "GSCCascadia": _line(5.1069, 0.001),
    "GSCEISO": _line(3.4514, 0.001),
    "GSCEISB": _line(3.6405, 0.001),
    "GSCEISI": _line(3.7717, 0.001),
    "GSCOffshoreThrustsHGT": _line(-1.2902, 0.677),
    "GSCOffshoreThrustsWIN": _line(-1.8789, 0.677),
}


def rupture_area_km2(relation: str, magnitude: Floats, rake: Floats) -> Floats:
    """The median, with no scatter.

    >>> rupture_area_km2("WC1994", np.full(3, 7.0), np.array([180, 90, -90])).round().tolist()
    [759.0, 741.0, 741.0]
    """
    if relation == WHOLE_FAULT:
        return np.full(len(magnitude), 1e9)
    return np.asarray(10 ** RELATIONS[relation](magnitude, rake))


def length_and_width(area: Floats, aspect: Floats, longest: Floats, widest: Floats) -> tuple[Floats, Floats]:
    """A rupture that does not fit keeps its area for as long as it can, by changing its shape."""
    length = np.minimum(area / np.minimum(np.sqrt(area / aspect), widest), longest)
    return length, np.minimum(area / length, widest)
