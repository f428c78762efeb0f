"""The demo's synthetic source model, ground motion and vulnerability. None of it is fit for real use."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

_SOURCES = """<?xml version="1.0" encoding="utf-8"?>
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml">
  <sourceModel name="SYNTHETIC">
    <sourceGroup tectonicRegion="Active Shallow Crust">
      <areaSource id="zone" name="Synthetic zone">
        <areaGeometry>
          <gml:Polygon><gml:exterior><gml:LinearRing>
            <gml:posList>-123.2 48.4 -118.9 48.4 -118.9 51.2 -123.2 51.2</gml:posList>
          </gml:LinearRing></gml:exterior></gml:Polygon>
          <upperSeismoDepth>0</upperSeismoDepth>
          <lowerSeismoDepth>20</lowerSeismoDepth>
        </areaGeometry>
        <magScaleRel>PointMSR</magScaleRel>
        <ruptAspectRatio>1</ruptAspectRatio>
        <truncGutenbergRichterMFD aValue="4.4" bValue="1" minMag="5" maxMag="7"/>
        <nodalPlaneDist><nodalPlane probability="1" strike="0" dip="90" rake="0"/></nodalPlaneDist>
        <hypoDepthDist><hypoDepth probability="1" depth="10"/></hypoDepthDist>
      </areaSource>
      <simpleFaultSource id="fault" name="Synthetic fault">
        <simpleFaultGeometry>
          <gml:LineString><gml:posList>-121.5 49.3 -121.3 49.65 -120.8 50.1</gml:posList></gml:LineString>
          <dip>60</dip>
          <upperSeismoDepth>0</upperSeismoDepth>
          <lowerSeismoDepth>15</lowerSeismoDepth>
        </simpleFaultGeometry>
        <magScaleRel>WC1994</magScaleRel>
        <ruptAspectRatio>2</ruptAspectRatio>
        <incrementalMFD minMag="6.5" binWidth="0.3"><occurRates>0.004 0.002 0.001</occurRates></incrementalMFD>
        <rake>90</rake>
      </simpleFaultSource>
    </sourceGroup>
  </sourceModel>
</nrml>
"""


def write_seismic_inputs(folder: Path) -> None:
    (folder / "synthetic_sources.xml").write_bytes(_SOURCES.encode())
    axes = [np.arange(4.5, 8.1, 0.5), [0, 2, 5, 10, 20, 50, 100, 200, 300], ["PGA", "SA(0.3)"]]
    table = pd.MultiIndex.from_product(axes, names=["magnitude", "rjb_km", "measure"]).to_frame(index=False)
    size, km = table["magnitude"] - 6, np.hypot(table["rjb_km"], 6)
    pga = np.exp(0.6 + 0.7 * size - 0.08 * size**2 - np.log(km) - 0.004 * km)
    table["median_g"], table["sigma"] = (pga * np.where(table["measure"] == "PGA", 1, 2)).round(6), 0.6
    table.assign(note="SYNTHETIC").to_csv(folder / "synthetic_ground_motion.csv", index=False, lineterminator="\n")
    levels = np.geomspace(0.05, 5, 12).round(3)
    ratios = ndtr(np.log(levels / 3) / 0.9).round(5)
    functions = {"measure": "SA(0.3)", "level_g": levels, "loss_ratio": ratios, "cov": (1.5 * (1 - ratios)).round(2)}
    pd.DataFrame(functions).assign(note="SYNTHETIC").to_csv(
        folder / "synthetic_vulnerability.csv", index=False, lineterminator="\n"
    )
