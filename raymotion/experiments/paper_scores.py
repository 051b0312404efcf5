"""Give a paper's rows their test scores. Each model's are cached, so that changing a caption takes no time."""

import hashlib
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from raymotion.data.windows import evaluation_windows
from raymotion.errors import InputError
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.own_metrics import own_among
from raymotion.evaluation.protocols import protocol_named
from raymotion.experiments.evaluate import fitted_baseline
from raymotion.methods.model import load_model
from raymotion.methods.registry import code_of
from raymotion.provenance.code import Code
from raymotion.provenance.inputs import inputs_now
from raymotion.provenance.release import release
from raymotion.reporting.paper.rows import Row
from raymotion.reporting.paper.tables import Setting
from raymotion.results.caveats import caveats_of
from raymotion.results.columns import with_derived
from raymotion.results.point import Point, mean_over_seeds, merged, with_notes
from raymotion.results.recorded import Recorded, points_of
from raymotion.results.seeds import judged_mean
from raymotion.runtime.devices import default_device
from raymotion.storage.files import digest
from raymotion.storage.formats import MODEL, Format, to_body
from raymotion.storage.run_folder import MODEL_FILE, WEIGHTS
from raymotion.storage.workspace import Workspace
from raymotion.training.predictor import predictor_of
from raymotion.training.progress import ProgressBars
from raymotion.training.scoring import score

logger = logging.getLogger(__name__)
_CACHED = Format("cached-scores", 3)


def scored(row: Row, wanted: list[str], setting: Setting, workspace: Workspace, bars: ProgressBars) -> Row:
    """Give the row the mean of its models' scores."""
    point = row.score
    sources: Sequence[Path | str] = [row.baseline] if row.baseline else point.models
    if not sources:  # Every seed failed, as its notes say.
        return row
    conditions = [setting.corpus.fingerprint, setting.protocol, setting.samples, point.diversity, release()]
    conditions += [metric.as_today().code for metric in own_among(wanted)]
    seeds = {}
    for number, (source, seed) in enumerate(zip(sources, point.seeds or [point], strict=True), 1):
        name = f"scores-{digest([_identity(source), sorted(wanted), conditions, _CACHED.version])}.json"
        if not workspace.stages.has(name):
            bars.log(f"Scoring {with_notes(row.title, *row.changes)}, model {number} of {len(sources)}.")
            fresh = _score(source, point.diversity, wanted, setting, workspace, bars)
            workspace.stages.write(name, _CACHED.dumps(to_body(fresh)).encode())
        own = _CACHED.parse(Point, _CACHED.loads(workspace.stages.read(name), name), name)
        seeds[seed.seed or 0] = replace(seed, metrics=own.metrics, notes=own.notes, by_protocol={})
    # A confirmed point has judged its seeds already, with those that have no model.
    mean = judged_mean(seeds) if point.failures is None and not row.baseline else mean_over_seeds(list(seeds.values()))
    notes = merged(*point.notes, *(note for seed in seeds.values() for note in seed.notes), *mean.notes)
    return replace(row, score=with_derived(replace(mean, notes=notes, diversity=point.diversity)))


def _score(
    source: Path | str,
    diversity: float | None,
    wanted: list[str],
    setting: Setting,
    workspace: Workspace,
    bars: ProgressBars,
) -> Point:
    corpus = setting.corpus
    device = default_device()
    caveats = {}
    if isinstance(source, str):
        method = fitted_baseline(source, corpus, None, "test").to(device)
    else:
        model = load_model(source, device)
        method = model.method
        caveats = caveats_of(model, corpus, "test", workspace)
    for warning in filter(None, caveats.values()):
        logger.warning(warning)
    evaluator = Evaluator(corpus, "test", protocol_named(setting.protocol), device)
    predictor = predictor_of(method, setting.samples, diversity=diversity)
    scores = score(evaluator, predictor, workspace.stages, wanted, bars=bars)
    return Point(scores.metrics, notes=merged(*method.recipe.departures, *caveats))


def _identity(model: Path | str) -> list[str]:
    """Tell one model, with the code that samples it, from any other."""
    if isinstance(model, str):
        return [model]
    manifest = MODEL.read(model / MODEL_FILE)
    code = code_of(manifest["method"])
    trained_with = manifest["provenance"].get("code")
    inputs = inputs_now(code.module, Code.model_validate(trained_with).inputs) if trained_with else {}
    hashes = [hashlib.sha256((model / name).read_bytes()).hexdigest() for name in (MODEL_FILE, WEIGHTS)]
    return [*hashes, code.with_inputs(inputs).fingerprint]


def recorded_rows(records: Sequence[Recorded], by_action: str, setting: Setting) -> list[Row]:
    """Make rows of recorded scores. Those by action follow from the takes', if every take was scored."""
    corpus = setting.corpus
    takes = np.unique(evaluation_windows(corpus, "test").take)
    actions = np.array([corpus.takes[take].action.lower() for take in takes])
    rows = []
    for name in dict.fromkeys(record.name for record in records):
        own = points_of([each for each in records if each.name == name], "test", setting.protocol)
        if not own:
            raise InputError(
                f"'{name}' has no test scores under the {setting.protocol} protocol. Record them with `raymotion "
                f"evaluate --protocol {setting.protocol} --name`."
            )
        metrics = dict(own[-1].metrics)
        values = np.array(own[-1].by_take.get(by_action, []))
        if len(values) == len(takes) and not protocol_named(setting.protocol).divides_by_all:
            windows = np.array(own[-1].by_take["windows"])
            for action in set(actions):
                mean = np.average(values, weights=windows * np.equal(actions, action))
                metrics[f"{by_action}/action={action}"] = float(mean)
        rows.append(Row(name, with_derived(Point(metrics, notes=own[-1].notes))))
    return rows
