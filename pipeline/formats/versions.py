"""Which Perilmap this is, and with which libraries."""

import hashlib
import platform
import re
from functools import cache
from importlib import metadata, util
from pathlib import Path


def version() -> str:
    return metadata.version("perilmap")


@cache
def package_versions() -> dict[str, str]:
    needed = [line for line in metadata.requires("perilmap") or [] if "extra" not in line]
    versions = {"perilmap": version(), "python": platform.python_version()}
    for name in (re.split(r"[^\w.-]", line)[0] for line in needed):
        versions[name] = next(map(_version_of, metadata.distributions(name=name)), "missing")
    return versions


def _version_of(package: metadata.Distribution) -> str:
    """Its own `version` parses the whole description first."""
    line = re.search(r"(?m)^Version: (\S+)", package.read_text("METADATA") or "")
    return line[1] if line else package.version


@cache
def code_digest() -> str:
    """An install from git changes its code without changing its version number."""
    digest = hashlib.sha256()
    for layer in ("data", "geo", "models", "pipeline"):
        found = util.find_spec(f"perilmap.{layer}")
        assert found and found.origin
        for path in sorted(Path(found.origin).parent.rglob("*")):
            if path.suffix in (".py", ".toml", ".csv"):
                digest.update(path.read_bytes())
    return digest.hexdigest()
