"""YAML read as plain text, lists and mappings, so that 007 and NO stay what was typed."""

from pathlib import Path
from typing import Any

import yaml

from perilmap.geo.base import InputError, Notes, existing, quoted
from perilmap.geo.tables import as_utf8

LARGEST_FILE_BYTES = 1 << 20
MOST_VALUES = 100_000


def read_yaml(path: Path) -> Any:
    if existing(path).is_dir() or path.stat().st_size > LARGEST_FILE_BYTES:
        raise InputError(f"{path} is not a recipe: that is a YAML file of at most 1 MB. Name one.")
    try:
        root = yaml.compose(as_utf8(path.read_bytes(), path.name, None, Notes()).decode(), yaml.SafeLoader)
        if root is not None and (size := _size(root, {})) > MOST_VALUES:
            raise InputError(
                f"{path.name} would expand to {size:,} values through its aliases; the limit is {MOST_VALUES:,}."
                " Use fewer aliases."
            )
        return None if root is None else _plain(root, path.name)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(
            f"{path.name}{f', line {mark.line + 1}' if mark else ''} is not valid YAML:"
            f" {getattr(error, 'problem', error)}. Indent with spaces, and put Windows paths in 'single quotes'."
        ) from None
    except RecursionError:
        raise InputError(f"{path.name} is nested without end. Remove the alias that refers to itself.") from None


def _size(node: yaml.Node, known: dict[int, int]) -> int:
    if id(node) not in known:
        children = [] if isinstance(node, yaml.ScalarNode) else node.value
        children = [value for _, value in children] if isinstance(node, yaml.MappingNode) else children
        known[id(node)] = 1 + sum(_size(child, known) for child in children)
    return known[id(node)]


def _plain(node: yaml.Node, name: str) -> Any:
    if isinstance(node, yaml.ScalarNode):
        return None if node.tag.endswith(":null") else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_plain(child, name) for child in node.value]
    merged: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for key, child in node.value:
        where, value = f"{name}, line {key.start_mark.line + 1}", _plain(child, name)
        if key.tag.endswith(":merge"):
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise InputError(f"{where}: << takes a mapping, as in `<<: *defaults`.")
                merged = source | merged
        elif not isinstance(key, yaml.ScalarNode):
            raise InputError(f"{where}: a key must be a plain name.")
        elif key.value in own:
            raise InputError(f"{where}: {quoted(key.value)} is given twice. Remove or rename one.")
        else:
            own[key.value] = value
    return merged | own
