"""Run by QGIS's own Python, in a folder with the unpacked plugin: use it as a user would, and print what was seen."""

import json
import os
import sys
import threading
import time
from pathlib import Path

os.environ["QT_QPA_PLATFORM"] = "offscreen"
os.environ.update(dict.fromkeys(["QGIS_CUSTOM_CONFIG_PATH", "XDG_CONFIG_HOME"], str(Path("profile").absolute())))
from qgis import utils
from qgis.core import (
    QgsApplication,
    QgsField,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProject,
    QgsVectorLayer,
)
from qgis.gui import QgsGui, QgsProcessingGui

here = Path.cwd()
application = QgsApplication([], True)
application.initQgis()
sys.path += [str(Path(application.pkgDataPath(), "python", "plugins")), str(here / "plugins")]
import processing  # noqa: E402
from processing.core.Processing import Processing  # noqa: E402
from processing.core.ProcessingConfig import ProcessingConfig  # noqa: E402
from processing.gui.Postprocessing import handleAlgorithmResults  # noqa: E402

Processing.initialize()
utils.plugin_paths = [str(here / "plugins")]
utils.updateAvailablePlugins()
assert utils.loadPlugin("perilmap_toolbox")
assert utils.startProcessingPlugin("perilmap_toolbox")
registry, project = application.processingRegistry(), QgsProject.instance()
FIRE = "perilmap:fire_concentration"
# As QGIS's launchers set them. Perilmap's Python would not even start under these.
os.environ.update(dict.fromkeys(["PYTHONHOME", "PYTHONPATH", "PROJ_LIB", "PROJ_DATA", "GDAL_DATA"], str(here / "qgis")))
os.environ.update(OSGEO4W_ROOT=str(here / "OSGeo4W"), PERILMAP_DATA="kept")
os.environ["PATH"] = os.pathsep.join([str(here / "OSGeo4W" / "bin"), os.environ["PATH"]])


class Feedback(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.seen = {"console": [], "warnings": [], "texts": []}

    def pushConsoleInfo(self, text):
        self.seen["console"].append(text)

    def pushWarning(self, text):
        self.seen["warnings"].append(text)

    def setProgressText(self, text):
        self.seen["texts"].append([text])

    def reportError(self, text, fatalError=False):
        self.seen["error"] = text


def attempt(name, parameters, feedback=None):
    feedback = feedback or Feedback()
    feedback.progressChanged.connect(lambda done: feedback.seen["texts"] and feedback.seen["texts"][-1].append(done))
    try:
        feedback.seen["results"] = processing.run(name, {"OUTPUT": "TEMPORARY_OUTPUT", **parameters}, feedback=feedback)
    except QgsProcessingException as error:
        feedback.seen["error"] = str(error)
    return feedback.seen


def in_the_background(name, parameters):
    """As the dialog does it: in a task, and then its layers."""
    context, feedback, finished = QgsProcessingContext(), Feedback(), []
    context.setProject(project)
    task = QgsProcessingAlgRunnerTask(registry.algorithmById(name), parameters, context, feedback)
    task.executed.connect(lambda succeeded, results: finished.append(results))
    application.taskManager().addTask(task)
    while not finished:
        application.processEvents()
        time.sleep(0.02)
    assert handleAlgorithmResults(registry.algorithmById(name), context, Feedback())
    application.processEvents()
    own = QgsProject()
    own.read(finished[0]["OUTPUT"] + "/project.qgz")
    return {**feedback.seen, "results": finished[0], "layers": layers_of(project), "in its project": layers_of(own)}


def layers_of(project):
    nodes = project.layerTreeRoot().findLayers()
    return [[node.layer().renderer().type(), node.name(), node.itemVisibilityChecked()] for node in nodes]


def untouched_form(algorithm):
    """What the widgets of its dialog hold before anything is typed."""
    values, context = {}, QgsProcessingContext()
    for parameter in algorithm.parameterDefinitions():
        if not parameter.isDestination():
            standard = QgsProcessingGui.WidgetType.Standard
            wrapper = QgsGui.processingGuiRegistry().createParameterWidgetWrapper(parameter, standard)
            widget = wrapper.createWrappedWidget(context)
            values[parameter.name()] = wrapper.parameterValue()
            widget.deleteLater()
    return values


def program(name):
    ProcessingConfig.settings["PERILMAP_PROGRAM"].setValue(str(here / name))  # Not saved to any profile.


jobs, seen = json.loads((here / "jobs.json").read_text("utf-8")), {"forms": {}}
seen["real"] = in_the_background(FIRE, jobs["real"])
assert "error" not in seen["real"], seen["real"]
seen["again"] = in_the_background(FIRE, jobs["real"])
seen["refused"] = attempt(FIRE, {"INPUT": jobs["real"]["INPUT"], "RADIUS": -1})
seen["misspelt"] = attempt(FIRE, {"INPUT": jobs["real"]["INPUT"], "RADUIS": 100})
seen["no input"] = attempt(FIRE, {})

program("echo")
for algorithm in registry.providerById("perilmap").algorithms():
    form = {**untouched_form(algorithm), **jobs["required"][algorithm.name()]}
    seen["forms"][algorithm.name()] = attempt(algorithm.id(), form)
seen["typed"] = [attempt(name, parameters) for name, parameters in jobs["typed"]]
risks = QgsVectorLayer(jobs["real"]["OUTPUT"] + "/layers.gpkg|layername=risks", "book")
project.addMapLayer(risks)
seen["layer"] = attempt(FIRE, {"INPUT_LAYER": risks.id()})
risks.selectByExpression("risk_id IN ('a', 'b')")
seen["selection"] = attempt(FIRE, {"INPUT_LAYER": QgsProcessingFeatureSourceDefinition(risks.id(), True)})
copy = QgsVectorLayer(json.loads(seen["selection"]["console"][0])["arguments"][-1])
seen["selected"] = sorted(feature["risk_id"] for feature in copy.getFeatures())
risks.addExpressionField("2 * gross_value", QgsField("twice", risks.fields().field("gross_value").type()))
seen["virtual"] = attempt(FIRE, {"INPUT_LAYER": risks.id()})
risks.startEditing()
risks.deleteSelectedFeatures()
seen["unsaved"] = attempt(FIRE, {"INPUT_LAYER": QgsProcessingFeatureSourceDefinition(risks.id(), False)})
risks.rollBack()

program("slow")
cancelling = Feedback()
cancelling.progressChanged.connect(lambda done: threading.Timer(0.1, cancelling.cancel).start())
seen["cancelled"] = attempt(FIRE, {"INPUT": "any.csv"}, cancelling)
(here / "slow").unlink()
seen["lost"] = attempt(FIRE, {"INPUT": "any.csv"})

utils.plugins["perilmap_toolbox"].unload()
seen["unloaded"] = registry.providerById("perilmap") is None
print(json.dumps(seen), flush=True)
os._exit(0)  # QGIS can crash while Python tears it down.
