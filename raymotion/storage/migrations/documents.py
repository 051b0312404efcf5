"""Steps for a model's description, and for the manifests of runs, studies and sweeps.

Earlier releases raised a manifest's version whenever they touched it, without adding what that version has. So each
manifest has one step, for all earlier versions.
"""

import json

from raymotion.settings import unflatten
from raymotion.storage.migrations import Body, Context, notes_in
from raymotion.storage.migrations.recipes import ranges_without_averaging, space_5, without_averaging


def model_4(body: Body, context: Context) -> None:
    body["recipe"] = unflatten(without_averaging(body["recipe"], {}))
    body["provenance"]["notes"] = notes_in(body["provenance"].pop("note", ""))


def run_4(body: Body, context: Context) -> None:
    identity = body["identity"]
    identity["recipe"] = without_averaging(identity["recipe"], {})
    if "init" in body:
        body["init"]["notes"] = notes_in(body["init"].pop("note"))
    if "synthetic" not in body and context.folder:
        for model in [name for name in context.folder.files() if name.endswith("model/model.json")][:1]:
            trained = json.loads(context.folder.read(model))["provenance"]
            body |= {"data": body.get("data", trained["data"]), "synthetic": trained["synthetic"]}


def study_5(body: Body, context: Context) -> None:
    run_4(body, context)


def sweep_7(body: Body, context: Context) -> None:
    recipe = body["identity"]["recipe"]
    ranges_without_averaging(body["identity"]["space"]["parameters"], recipe)
    if "space" in body:
        space_5(body["space"], Context(recipe=recipe))
        body["space"] = {"natural": True, "finalists": 2} | body["space"] | {"version": 5}
    for trial in body.get("earlier", ()):
        trial["params"] = without_averaging(trial["params"], recipe)
    body.setdefault("outlier_floor", 0.0)
    body["budget"] = body["identity"]["budget"]
    run_4(body, context)
