"""GIS steps on rows with places."""

from .options import JoinOptions, SelectOptions

STAGES = {"select": SelectOptions, "join": JoinOptions}
