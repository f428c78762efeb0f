"""From a stage's options to the fields of its form, and from those to a command line.

Enums are written with their scope, as Qt 6 builds require.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qgis.core import (
    NULL,
    QgsProcessing,
    QgsProcessingException,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFile,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
    QgsProcessingUtils,
    QgsProperty,
)

_FROM_PROJECT = "INPUT_LAYER"
_WORDS = {"crs": "CRS", "mmi": "MMI", "pga": "PGA", "jrc": "JRC", "sd": "SD", "id": "ID", "km": "(km)", "ha": "(ha)"}
_WORDS.update(lon="longitude", lat="latitude")
_SHARES = ("penetration", "deductible", "limit")
_ENDINGS = {"input": " file", "radius": " (m)", "margin": " (m)"}


def parameters_of(options: list[dict[str, Any]]) -> Iterator[Any]:
    takes_layers = any(option["name"] == "geometry" for option in options)
    for option in options:
        either = takes_layers and option["name"] == "input"
        parameter = _parameter(option, _label(option), not option["required"] or either)
        parameter.setHelp(option["help"])
        if option["advanced"]:
            parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
        yield parameter
        if either:
            kinds = [QgsProcessing.SourceType.TypeVector]
            layer = QgsProcessingParameterFeatureSource(
                _FROM_PROJECT, "Or a layer of the project", kinds, optional=True
            )
            layer.setHelp("In place of the input file. Its filter applies, and its selection if you ask.")
            yield layer


def _label(option: dict[str, Any]) -> str:
    text = " ".join(_WORDS.get(word, word) for word in option["name"].split("_"))
    if option["name"] in _SHARES and "share" in option["help"].split():
        text += " (a share, 0 to 1)"
    elif option["many"] and option["kind"] == "text":
        text += " (columns to add up)" if option["name"] == "value" else " (a list, with commas)"
    text += _ENDINGS.get(option["name"], "")
    return text[0].upper() + text[1:]


def _parameter(option: dict[str, Any], label: str, optional: bool) -> Any:
    name, kind, default = option["name"].upper(), option["kind"], option["default"]
    if kind == "path" and option["many"]:
        return QgsProcessingParameterMultipleLayers(name, label, QgsProcessing.SourceType.TypeFile, optional=optional)
    if kind == "path":
        return QgsProcessingParameterFile(name, label, optional=optional, fileFilter="All files (*)")  # Folders too.
    if kind == "crs":
        return QgsProcessingParameterCrs(name, label, optional=optional)
    if kind == "switch" and default is not None:
        return QgsProcessingParameterBoolean(name, label, default)
    if kind in ("choice", "switch"):
        choices = option["choices"] or ["yes", "no"]
        chosen = [choices.index(one) for one in default or []] if option["many"] else default and choices.index(default)
        chosen = None if default is None else chosen
        return QgsProcessingParameterEnum(name, label, choices, option["many"], chosen, optional and default is None)
    if kind == "text" or (kind == "number" and option["required"]):  # A spin box would start at a silent 0.
        return QgsProcessingParameterString(name, label, default, optional=optional)
    types = QgsProcessingParameterNumber.Type
    number = types.Integer if kind == "whole" else types.Double
    parameter = QgsProcessingParameterNumber(name, label, number, default, optional and default is None)
    if kind == "number" and default and round(default, 6) != default:
        parameter.setMetadata({"widget_wrapper": {"decimals": 12}})
    return parameter


def arguments_of(
    algorithm: Any, options: list[dict[str, Any]], parameters: dict[str, Any], context: Any, feedback: Any
) -> list[str]:
    """Each as one word, `--name=value`, so that no value can be taken for an option."""
    known = {definition.name() for definition in algorithm.parameterDefinitions()}
    for name in sorted(set(parameters) - known):
        raise QgsProcessingException(f"{algorithm.displayName()} has no parameter {name}. Check its spelling.")
    given = {name: value for name, value in parameters.items() if _is_set(value)}
    values = {
        option["name"]: _texts(algorithm, option, given, context)
        for option in options
        if option["name"].upper() in given
    }
    if _FROM_PROJECT in given:
        if "input" in values or "layer" in values:
            raise QgsProcessingException("Give either an input file or a layer of the project, not both.")
        values = {**_of_layer(algorithm, given, context, feedback), **values}
    arguments = []
    for option in options:
        texts = values.get(option["name"], [])
        if option["required"] and not texts:
            raise QgsProcessingException(f"{_label(option)} is needed. {option['help']}")
        if option["kind"] == "switch":
            arguments += [option["flag"] if text == "yes" else f"--no-{option['flag'][2:]}" for text in texts]
        elif option["name"] != "input":
            arguments += [f"{option['flag']}={text}" for text in texts]
    return [*arguments, *values.get("input", [])]


def _is_set(value: Any) -> bool:
    return not (value is None or (isinstance(value, (str, list)) and not value) or value == NULL)


def _texts(algorithm: Any, option: dict[str, Any], given: dict[str, Any], context: Any) -> list[str]:
    asked, kind = (given, option["name"].upper(), context), option["kind"]
    if kind == "path":
        paths = algorithm.parameterAsFileList(*asked) if option["many"] else [algorithm.parameterAsFile(*asked)]
        return [str(Path(path).absolute()) for path in paths]
    if kind == "crs":
        crs = algorithm.parameterAsCrs(*asked)
        return [_name_of(crs)] if crs.isValid() else [given[asked[1]]] if isinstance(given[asked[1]], str) else []
    if kind == "switch" and option["default"] is not None:
        return ["yes" if algorithm.parameterAsBoolean(*asked) else "no"]
    if kind in ("choice", "switch"):
        chosen = algorithm.parameterAsEnums(*asked) if option["many"] else [algorithm.parameterAsEnum(*asked)]
        return [(option["choices"] or ["yes", "no"])[number] for number in chosen]
    value = given[asked[1]]
    if isinstance(value, QgsProperty):
        value = value.value(context.expressionContext())[0]
    if isinstance(value, float):
        # The command line refuses 250.125, which in a file could mean thousands.
        return [str(int(value)) if value.is_integer() else re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))]
    return [str(value)] if _is_set(value) else []


def _of_layer(algorithm: Any, given: dict[str, Any], context: Any, feedback: Any) -> dict[str, list[str]]:
    """The layer's own file where that holds just what QGIS shows, and otherwise a copy."""
    source = getattr(given[_FROM_PROJECT], "source", None)
    layer = given[_FROM_PROJECT] if callable(source) else source.staticValue() if source else given[_FROM_PROJECT]
    layer = QgsProcessingUtils.mapLayerFromString(layer, context) if isinstance(layer, str) else layer
    if layer is not None and layer.isModified():
        raise QgsProcessingException(f"The layer {layer.name()} has edits that are not saved. Save or discard them.")
    has_more = layer is not None and layer.fields().count() != layer.dataProvider().fields().count()  # Joins.
    path, name = algorithm.parameterAsCompatibleSourceLayerPathAndLayerName(
        given, _FROM_PROJECT, context, [] if has_more else ["gpkg", "shp", "geojson", "fgb"], "gpkg", feedback
    )
    if not path:
        raise QgsProcessingException("The layer cannot be read. Export it to a GeoPackage, and give that as the file.")
    found = {"input": [str(Path(path).absolute())]}
    if name and path.lower().endswith(".gpkg") and not has_more:  # The one layer of a copy has another name.
        found["layer"] = [name]
    if layer is not None and layer.crs().isValid() and layer.crs() != layer.dataProvider().crs():
        found["crs"] = [_name_of(layer.crs())]
    return found


def _name_of(crs: Any) -> str:
    known = crs.authid().upper().startswith(("EPSG:", "ESRI:"))
    return str(crs.authid() if known else crs.toWkt(type(crs).WktVariant.WKT_PREFERRED))
