"""Steps for the documents that hold scores."""

import math
from dataclasses import replace

from raymotion.settings import assignments, changed_fields
from raymotion.storage.migrations import Body, Context, notes_in
from raymotion.storage.migrations.recipes import without_averaging
from raymotion.storage.text import parse_yaml

_PAPER_METHODS = ("gsps", "dlow", "divsamp", "hit-dvae", "lcp-vae")


def trial_2(body: Body, context: Context) -> None:
    """Put every score in a point. Version 1 is a record without a version."""
    body["params"] = without_averaging(body["params"], context.recipe)
    metrics = body.pop("metrics", {})
    is_feasible = body["state"] == "complete" and not body["violations"]
    points = body.pop("by_diversity", []) or ([{"metrics": metrics, "feasible": is_feasible}] if metrics else [])
    if "variant" in body or not points:
        notes = notes_in(body.pop("variant", ""))
    else:
        notes = list(context.notes_of(context.identity["method"], {**context.recipe, **body["params"]}))
    body["points"] = [point | {"trial": body["number"], "notes": notes} for point in points]
    body["first_rung"] = {"metrics": body["first_rung"]} if body.get("first_rung") else None


def outcome_3(body: Body, context: Context) -> None:
    body["outlier_floor"] = 0.0


def outcome_4(body: Body, context: Context) -> None:
    """Drop the copy of the middle point's scores."""
    middle = {key: body.pop(key) for key in ("metrics", "by_protocol", "by_take") if key in body}
    body["points"] = body.get("points") or [middle]
    for point in body["points"]:
        others = point.get("by_protocol", {}).items()
        point["by_protocol"] = {name: {"metrics": metrics} for name, metrics in others if name != "dlow"}
    body["classifiers"] = body.pop("judges", {})
    body.setdefault("outlier_floor", 0.16)
    body.pop("shards", None)


def point_2(body: Body, context: Context) -> None:
    body["variant"] = ", ".join(context.notes_of(context.identity["method"], _recipe_beside(context)))


def point_3(body: Body, context: Context) -> None:
    """Find what `confirm --set` changed, and say so."""
    recipe = _recipe_beside(context)
    if not recipe.get("diversity_range"):  # Version 2 put such a model at the middle of a range.
        body.pop("roles_by_diversity", None)
    notes = notes_in(body["variant"])
    body["overrides"] = {}
    if body["budget"] == context.identity["budget"]:
        body["overrides"] = changed_fields({**context.recipe, **context.trial_params.get(body["trial"], {})}, recipe)
    else:
        notes.append(f"{body['budget']} budget")
    body["variant"] = ", ".join(dict.fromkeys([*notes, *assignments(body["overrides"])]))
    for roles in (body["roles"], *body.get("roles_by_diversity", {}).values()):
        _rename_baseline(roles, context.identity["method"], body["overrides"])


def point_4(body: Body, context: Context) -> None:
    by_diversity = [[float(setting), roles] for setting, roles in body.pop("roles_by_diversity", {}).items()]
    body["roles"] = by_diversity or [[None, body["roles"]]]
    body["notes"] = notes_in(body.pop("variant"))
    for key in ("params", "overrides"):
        body[key] = without_averaging(body[key], _recipe_beside(context))


def _recipe_beside(context: Context) -> Body:
    assert context.folder is not None
    return without_averaging(parse_yaml(context.folder.read("recipe.yaml").decode(), str(context.folder))["recipe"], {})


def _rename_baseline(roles: list[str], method: str, overrides: Body) -> None:
    """Every trial 0 was called the paper's weights."""
    if overrides or method not in _PAPER_METHODS:
        roles[:] = ["baseline" if role == "paper's weights" else role for role in roles]


def evaluation_2(body: Body, context: Context) -> None:
    body["outlier_floor"] = 0.0


def evaluation_4(body: Body, context: Context) -> None:
    notes = notes_in(body.pop("variant")) + (["1 sample"] if body["samples"] == 1 else [])
    body["point"] = {key: body.pop(key) for key in ("name", "split", "protocol", "metrics", "by_take")}
    body["point"]["notes"] = notes


def published_3(body: Body, context: Context) -> None:
    for point in body["confirmed"]:
        _rename_baseline(point["roles"], point["method"], {})
        if "variant" not in point:
            point["variant"] = ", ".join(context.notes_of(point["method"], point["params"]))


def published_6(body: Body, context: Context) -> None:
    """Mark a spread of APD that is as wide as one seed at zero makes it. The seeds' own scores were not kept."""
    for point in body["confirmed"]:
        mean, spread = point["by_protocol"].get("dlow", {}).get("apd", (0, None))
        count = len(point["seeds"])
        if spread and spread >= 0.9 * mean * math.sqrt(count) / (count - 1):
            point["variant"] = ", ".join(
                [*notes_in(point["variant"]), f"1 or more of {count} seeds probably collapsed"]
            )


def published_7(body: Body, context: Context) -> None:
    """Make the sweep and its confirmed points one record. Its `averaging` stays, as the recipe is not at hand."""
    body |= body.pop("sweep")
    body["constraints"] = body.pop("bounds", {})
    body.setdefault("outlier_floor", 0.0)
    for trial in body["trials"]:
        shares = {name: trial["params"].pop(name) for name in list(trial["params"]) if name.endswith("averaging")}
        trial_2(trial, replace(context, identity={"method": body["method"]}))
        trial["params"] |= shares
    if chosen := body.pop("recommended", None):
        seeds: list[Body] = [{"metrics": {}}] * chosen.pop("seeds", 1)
        body["recommendation"] = {"reason": chosen.pop("reason"), "point": chosen | {"seeds": seeds}}
    body["tested"] = list(map(_confirmed_point, body.pop("confirmed")))


def _confirmed_point(old: Body) -> Body:
    by_protocol = {
        protocol: {
            "metrics": {name: mean for name, (mean, _) in scores.items()},
            "spread": {name: spread for name, (_, spread) in scores.items() if spread is not None},
        }
        for protocol, scores in old["by_protocol"].items()
    }
    kept = ("folder", "trial", "diversity", "roles", "budget", "params", "overrides", "failures")
    return {
        **{key: old[key] for key in kept if key in old},
        **by_protocol.pop("dlow", {"metrics": {}}),
        "split": "test",
        "by_protocol": by_protocol,
        "notes": notes_in(old["variant"]),
        "seeds": [{"metrics": {}, "seed": seed} for seed in old["seeds"]],
        "core_seconds": 60 * old["core_minutes"],
    }
