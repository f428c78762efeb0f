"""Small synthetic NRML files and tables, and the equation that the tables hold."""

import numpy as np
import pandas as pd

SIGMA = 0.6
GR = '<truncGutenbergRichterMFD aValue="4" bValue="1" minMag="5" maxMag="7"/>'
TERMS = {"penetration": 1, "deductible": 0, "limit": 1, "cost_variation": 0}
LINEAR = pd.DataFrame({"measure": "PGA", "level_g": [0, 20], "loss_ratio": [0, 1]})  # The loss is PGA / 20.


def median_g(magnitude, km):
    return np.exp(-5.5 + magnitude - np.log(np.maximum(km, 2)))


def motion(distance="rhypo", factor=1, measures=("PGA",)):
    """Straight in magnitude and log distance, so the table is the equation."""
    axes = [[4, 8], [2, 30, 300], measures]
    table = pd.MultiIndex.from_product(axes, names=["magnitude", f"{distance}_km", "measure"]).to_frame(index=False)
    return table.assign(median_g=factor * median_g(table.magnitude, table[f"{distance}_km"]), sigma=SIGMA)


def nrml(body, version="0.5"):
    return (
        f'<nrml xmlns="http://openquake.org/xmlns/nrml/{version}" xmlns:gml="http://www.opengis.net/gml">{body}</nrml>'
    )


def model(*sources):
    return nrml(f'<sourceModel><sourceGroup tectonicRegion="Crust">{"".join(sources)}</sourceGroup></sourceModel>')


def line(points):
    return f"<gml:LineString><gml:posList>{points}</gml:posList></gml:LineString>"


def layer(upper, lower):
    return f"<upperSeismoDepth>{upper}</upperSeismoDepth><lowerSeismoDepth>{lower}</lowerSeismoDepth>"


def source(kind, name, geometry, rates, scaling, more):
    scale = f"<magScaleRel>{scaling}</magScaleRel><ruptAspectRatio>1.5</ruptAspectRatio>"
    return f'<{kind}Source id="{name}"><{kind}Geometry>{geometry}</{kind}Geometry>{scale}{rates}{more}</{kind}Source>'


def bins(least, *rates):
    listed = " ".join(map(str, rates))
    return f'<incrementalMFD minMag="{least}" binWidth="0.5"><occurRates>{listed}</occurRates></incrementalMFD>'


SPREAD = (
    '<nodalPlaneDist><nodalPlane probability="0.7" strike="30" dip="45" rake="90"/>'
    '<nodalPlane probability="0.3" strike="120" dip="90" rake="0"/></nodalPlaneDist>'
    '<hypoDepthDist><hypoDepth probability="0.25" depth="4"/><hypoDepth probability="0.75" depth="15"/></hypoDepthDist>'
)


def area(ring="20 38 21 38 21 38.5 20.5 38.5 20.5 39 20 39", rates=GR, scaling="PointMSR", name="a"):
    polygon = (
        f"<gml:Polygon><gml:exterior>{line(ring).replace('LineString', 'LinearRing')}</gml:exterior></gml:Polygon>"
    )
    return source("area", name, polygon + layer(0, 20), rates, scaling, SPREAD)


def point(rates=GR, scaling="PointMSR"):
    return source(
        "point", "p", f"<gml:Point><gml:pos>20.3 38.3</gml:pos></gml:Point>{layer(0, 20)}", rates, scaling, SPREAD
    )


SIMPLE = f"{line('20.2 38 20.3 38.4 20.2 38.9')}<dip>50</dip>{layer(1, 16)}"
COMPLEX = (
    f"<faultTopEdge>{line('20.6 38 2 20.7 38.5 2 20.6 39 3')}</faultTopEdge>"
    f"<intermediateEdge>{line('20.8 38 8 20.9 38.5 9 20.8 39 9')}</intermediateEdge>"
    f"<faultBottomEdge>{line('20.9 38 25 21.05 38.5 25 20.9 39 25')}</faultBottomEdge>"
)


def fault(kind="simpleFault", scaling="WC1994"):
    return source(
        kind, kind, SIMPLE if kind == "simpleFault" else COMPLEX, bins(6, 0.05, 0.02, 0.01), scaling, "<rake>90</rake>"
    )


def rupture(kind="simpleFault", geometry=None):
    geometry = geometry or f"<{kind}Geometry>{SIMPLE if kind == 'simpleFault' else COMPLEX}</{kind}Geometry>"
    about = '<magnitude>7</magnitude><rake>90</rake><hypocenter lon="20.4" lat="38.4" depth="9"/>'
    return nrml(f"<{kind}Rupture>{about}{geometry}</{kind}Rupture>", "0.4")


def tree(*branches, region="Crust"):
    rows = "".join(
        f'<logicTreeBranch><uncertaintyModel gmpe_table="{name}">GMPETable</uncertaintyModel>'
        f"<uncertaintyWeight>{weight}</uncertaintyWeight></logicTreeBranch>"
        for name, weight in branches
    )
    head = f'<logicTreeBranchSet uncertaintyType="gmpeModel" applyToTectonicRegionType="{region}">'
    return nrml(f"<logicTree>{head}{rows}</logicTreeBranchSet></logicTree>")


def functions(category="structural", name="wood", imt="PGA", means="0 1", covs="0 0", law="LN"):
    body = f'<imls imt="{imt}">0 20</imls><meanLRs>{means}</meanLRs><covLRs>{covs}</covLRs>'
    function = f'<vulnerabilityFunction id="{name}" dist="{law}">{body}</vulnerabilityFunction>'
    return nrml(f'<vulnerabilityModel lossCategory="{category}">{function}</vulnerabilityModel>')
