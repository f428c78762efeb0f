"""`perilmap qgis-plugin`: the stages as a QGIS Processing provider. `toolbox/` is what runs inside QGIS."""
