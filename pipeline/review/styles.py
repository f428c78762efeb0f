"""A look as a QGIS style in .qml text, for QGIS 3.22 and later. Built as XML trees, so any text is escaped."""

from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

from perilmap.pipeline.results import (
    BLANK,
    BORDER,
    INK,
    TOWN,
    WATER,
    Categories,
    Classes,
    Layer,
    Look,
    Shape,
    in_legend,
)

SWITCHED_OFF, IN_FOCUS, LABEL, UNIT = (f"perilmap/{key}" for key in ("switched_off", "in_focus", "label", "unit"))
NO_DATA = "No data"


def styles_of(layer: Layer) -> dict[str, str]:
    """By column, with the one that it opens with first."""
    return {look.column: layer_style(look, layer.shape) for look in layer.looks}


def layer_style(look: Look, shape: Shape) -> str:
    if not look.categories:
        return _described(_classed(look.column, look.ranges, shape, look.unit), look)
    if look.mark == "outline":
        return _described(_outlines(look.column, look.categories, look.names, on_rim=look.on_rim), look)
    return _described(_by_category(look.column, look.categories, "cross" if look.mark == "cross" else shape), look)


def raster_style(look: Look, band: int = 1) -> str:
    return of_band(_described((_ramp if look.mark == "ramp" else _steps)(look.ranges, look.unit), look), band)


def _described(root: Element, look: Look) -> str:
    """The style is also the look's stored form, so it keeps what QGIS has no place for."""
    extras = {
        SWITCHED_OFF: "true" * (not look.shown),
        IN_FOCUS: "true" * look.focus,
        LABEL: look.label,
        UNIT: look.unit,
    }
    if any(extras.values()):
        options = SubElement(SubElement(root, "customproperties"), "Option", type="Map")
        options.extend(
            Element("Option", type="QString", name=name, value=text) for name, text in extras.items() if text
        )
    return _text(root)


def of_band(style: str, band: int, *, labelled: bool = True) -> str:
    """A raster's style, for another of its bands."""
    root = fromstring(style)
    root.findall("pipe/rasterrenderer")[0].set("band", str(band))
    for extras in () if labelled else root.findall("customproperties"):
        root.remove(extras)
    return _text(root)


def _classed(field: str, classes: Classes, shape: Shape, unit: str | None = None) -> Element:
    """The highest class is drawn on top. QGIS takes the first range that holds a value, and skips NULL."""
    gap = classes.breaks[0] - 1.0  # Stands for a missing value.
    root, renderer, symbols = _renderer("graduatedSymbol", f'coalesce("{field}", {gap})' if classes.gaps else field)
    lines = [(gap, gap, "#ffffff", "No value")] * classes.gaps
    lines += [(0.0, 0.0, BLANK, f"0 {unit or ''}")] * classes.zero_apart
    for i, (lower, upper, colour) in enumerate(zip(classes.breaks, classes.breaks[1:], classes.colours, strict=False)):
        if classes.labels:
            span = classes.labels[i]
        elif classes.zero_apart and not lower:
            span = f"up to {in_legend(upper)}"
        else:
            span = f"{in_legend(lower)} to {in_legend(upper)}"
        lines.append((lower, upper, colour, f"{span} {unit or ''}"))
    ranges = SubElement(renderer, "ranges")
    for i, (lower, upper, colour, text) in enumerate(lines):
        ends = {"lower": repr(lower), "upper": repr(upper)}
        SubElement(ranges, "range", ends, symbol=str(i), label=text.strip(), render="true")
        edge = "0,0,0,255" if upper == gap and classes.gaps else "60,60,60,110"
        _symbol(symbols, i, shape, {"color": _rgba(colour), "outline_color": edge, "size": "1.6"}, level=i)
    return root


def _by_category(field: str, categories: Categories, shape: Shape) -> Element:
    """A colour for each value, with the first drawn on top."""
    looks = [
        {"color": _rgba(colour), "outline_color": _rgba(colour if shape == "cross" else "#ffffff")}
        for _, colour, _ in categories.values()
    ]
    size = {"size": "3", "outline_width": "0.5"} if shape == "cross" else {"size": "2"}
    own = [{"size": str(width)} if width and shape == "point" else {} for _, _, width in categories.values()]
    return _categorised(field, categories, shape, [a | size | b for a, b in zip(looks, own, strict=True)])


def _outlines(field: str, categories: Categories, label_field: str, *, on_rim: bool = False) -> Element:
    """Unfilled polygons, labelled from a field if one is named. Labels `on_rim` suit rings around one centre."""
    looks = [
        {"style": "no", "color": _rgba(colour), "outline_color": _rgba(colour), "outline_width": str(width)}
        for _, colour, width in categories.values()
    ]
    root = _categorised(field, categories, "polygon", looks)
    where = {"placement": "2", "placementFlags": "9"} if on_rim else {"placement": "0", "dist": "3"}
    if label_field:
        _label(
            root,
            label_field,
            {"fontSize": "10", "fontWeight": "75", "textColor": "20,20,20,255"},
            where | {"priority": "9"},
        )
    return root


def _label(root: Element, field: str, font: dict[str, str], where: dict[str, str]) -> None:
    root.set("labelsEnabled", "1")
    settings = SubElement(SubElement(root, "labeling", type="simple"), "settings")
    text = SubElement(settings, "text-style", font, fieldName=field, textOpacity="1")
    SubElement(text, "text-buffer", bufferDraw="1", bufferSize="1", bufferColor="255,255,255,255", bufferOpacity="1")
    SubElement(settings, "placement", where, centroidWhole="1")
    SubElement(settings, "rendering", drawLabels="1", obstacle="0")


def _ramp(classes: Classes, unit: str | None) -> Element:
    root, ramp = _shader("INTERPOLATED", 0, classes.breaks[-1], 0.7)
    for value, colour in zip(classes.breaks, classes.colours, strict=True):
        text = f"{in_legend(value)} {unit or ''}".strip()
        SubElement(ramp, "item", value=repr(value), color=colour, alpha="255" if value else "0", label=text)
    return root


def _steps(classes: Classes, unit: str | None) -> Element:
    """The outer classes have no end, so no cell is left blank."""
    root, ramp = _shader("DISCRETE", classes.breaks[0], classes.breaks[-1], 0.85)
    # Only for the legend. With -inf for its value, QGIS would draw every cell in one colour.
    SubElement(ramp, "item", value="-1e38", color="#ffffff", alpha="0", label=NO_DATA)
    for lower, upper, colour in zip(classes.breaks, classes.breaks[1:], classes.colours, strict=False):
        last = upper == classes.breaks[-1]
        span = (
            f"up to {in_legend(upper)}"
            if lower == classes.breaks[0] != 0
            else f"{in_legend(lower)} to {in_legend(upper)}"
        )
        text = f"{f'over {in_legend(lower)}' if last else span} {unit or ''}".strip()
        SubElement(ramp, "item", value="inf" if last else repr(upper), color=colour, alpha="255", label=text)
    return root


def flag_raster(band: int, name: str) -> str:
    """A band of zeros and ones."""
    root, ramp = _shader("DISCRETE", 0, 1, 0.85)
    SubElement(ramp, "item", value="0.5", color=BLANK, alpha="255", label=f"Not {name}")
    SubElement(ramp, "item", value="inf", color="#5e3c99", alpha="255", label=name.capitalize())
    return of_band(_text(root), band)


def _shader(kind: str, low: float, high: float, opacity: float) -> tuple[Element, Element]:
    root, span = Element("qgis", version="3.22.0"), {"classificationMin": repr(low), "classificationMax": repr(high)}
    renderer = SubElement(SubElement(root, "pipe"), "rasterrenderer", span, type="singlebandpseudocolor", band="1")
    renderer.set("opacity", str(opacity))
    ramp = SubElement(SubElement(renderer, "rastershader"), "colorrampshader", colorRampType=kind, clip="0")
    ramp.attrib |= {"minimumValue": repr(low), "maximumValue": repr(high)}
    SubElement(ramp, "rampLegendSettings", useContinuousLegend="0")
    return root, ramp


def _categorised(field: str, categories: Categories, shape: Shape, looks: list[dict[str, str]]) -> Element:
    root, renderer, symbols = _renderer("categorizedSymbol", field)
    listing = SubElement(renderer, "categories")
    for i, (value, (name, _, _)) in enumerate(categories.items()):
        SubElement(listing, "category", symbol=str(i), value=value, label=name, render="true")
        _symbol(symbols, i, shape, looks[i], level=len(categories) - i)
    return root


def _renderer(kind: str, field: str) -> tuple[Element, Element, Element]:
    root = Element("qgis", version="3.22.0", styleCategories="Symbology|Labeling")
    renderer = SubElement(root, "renderer-v2", type=kind, attr=field, symbollevels="1")
    return root, renderer, SubElement(renderer, "symbols")


def _symbol(symbols: Element, number: int, shape: Shape, look: dict[str, str], *, level: int) -> None:
    kind = {"polygon": "fill", "line": "line"}.get(shape, "marker")
    symbol = SubElement(symbols, "symbol", name=str(number), type=kind, alpha="1")
    layer = SubElement(symbol, "layer", {"class": f"Simple{kind.capitalize()}", "pass": str(level), "enabled": "1"})
    look = {"name": "cross" if shape == "cross" else "circle", "outline_width": "0.1", **look}
    look = {"line_color": look["color"], "line_width": "0.6", **look} if shape == "line" else look
    options = SubElement(layer, "Option", type="Map")
    for name, value in look.items():
        SubElement(options, "Option", type="QString", name=name, value=value)


def _rgba(colour: str) -> str:
    return ",".join(map(str, [*bytes.fromhex(colour[1:]), 255]))


def _text(root: Element) -> str:
    return "<!DOCTYPE qgis>\n" + tostring(root, encoding="unicode") + "\n"


def base_map_styles() -> dict[str, str]:
    """For the layers `towns`, `borders` and `water`, each of which has a `kind` that is its name."""
    towns = _by_category("kind", {"towns": ("Town", TOWN, 1.2)}, "point")
    _label(
        towns, "name", {"fontSize": "8", "fontWeight": "63", "textColor": _rgba(INK)}, {"placement": "0", "dist": "1"}
    )
    water = _categorised(
        "kind",
        {"water": ("Water", WATER, 0)},
        "polygon",
        [{"color": _rgba(WATER), "style": "solid", "outline_style": "no", "outline_color": _rgba(WATER)}],
    )
    borders = _categorised(
        "kind",
        {"borders": ("Border", BORDER, 0)},
        "line",
        [{"color": _rgba(BORDER), "outline_color": _rgba(BORDER), "line_width": "0.3"}],
    )
    return {"towns": _text(towns), "borders": _text(borders), "water": _text(water)}
