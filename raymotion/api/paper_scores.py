"""Give a paper's rows their test scores. Each model's are cached, so that changing a caption takes no time."""

import hashlib
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from raymotion.api.doubts import doubts_about
from raymotion.api.scoring import fitted_baseline
from raymotion.confirmation.recorded import Recorded
from raymotion.data.windows import evaluation_windows
from raymotion.errors import InputError
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.point import Point, join_variants, mean_over_seeds, with_variant
from raymotion.evaluation.protocols import protocol_named
from raymotion.evaluation.seeds import failed_seeds, failure_note
from raymotion.files import Format, digest
from raymotion.methods.model import MANIFEST, MODEL, WEIGHTS, load_model
from raymotion.methods.registry import code_of
from raymotion.provenance.code import Code
from raymotion.provenance.inputs import inputs_now
from raymotion.provenance.release import release
from raymotion.report.paper.rows import Row
from raymotion.report.paper.tables import Setting
from raymotion.runtime.devices import default_device
from raymotion.storage import LocalFolder
from raymotion.storage.workspace import Workspace
from raymotion.training.job import JobResult
from raymotion.training.progress import ProgressBars
from raymotion.training.scoring import predictor_of, score

logger = logging.getLogger(__name__)
_CACHED = Format("cached-scores", 2)


def scored(row: Row, wanted: list[str], setting: Setting, workspace: Workspace, bars: ProgressBars) -> Row:
    """Give the row the mean of its models' scores."""
    if not row.models:  # Every seed failed, as its note says.
        return row
    seeds = []
    for number, model in enumerate(row.models, 1):
        conditions = [
            setting.corpus.fingerprint,
            setting.protocol,
            setting.samples,
            row.diversity,
            release(),
            _CACHED.version,
        ]
        name = f"scores-{digest([_identity(model), sorted(wanted), conditions])}.json"
        if not workspace.stages.has(name):
            bars.say(f"Scoring {with_variant(row.title, row.change)}, model {number} of {len(row.models)}.")
            point = _score(model, row.diversity, wanted, setting, workspace, bars)
            workspace.stages.write(name, _CACHED.dumps({"metrics": point.metrics, "variant": point.variant}).encode())
        seeds.append(Point(**_CACHED.loads(workspace.stages.read(name), name)))
    notes = [note for seed in seeds for note in seed.variant.split(", ") if note not in row.change]
    by_seed = {
        number: replace(seed, is_unstable=_was_unstable(Path(model)))
        for number, seed, model in zip(row.run_seeds, seeds, row.models, strict=False)
    }
    notes.append(failure_note(failed_seeds(by_seed), len(seeds)))
    return replace(row, note=join_variants(row.note, *notes), score=mean_over_seeds(seeds))


def _was_unstable(model: Path) -> bool:
    outcome = JobResult.load(LocalFolder(model.parent))
    return bool(outcome and outcome.at(None).is_unstable)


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
    doubts = {}
    if isinstance(source, str):
        method = fitted_baseline(source, corpus, None, "test").to(device)
    else:
        model = load_model(source, device)
        method = model.method
        doubts = doubts_about(model, corpus, "test", workspace)
    for warning in filter(None, doubts.values()):
        logger.warning(warning)
    evaluator = Evaluator(corpus, "test", protocol_named(setting.protocol), device)
    predictor = predictor_of(method, setting.samples, diversity=diversity)
    scores = score(evaluator, predictor, workspace.stages, wanted, bars=bars)
    return Point(scores.metrics, variant=join_variants(method.recipe.variant, *doubts))


def _identity(model: Path | str) -> list[str]:
    """Tell one model, with the code that samples it, from any other."""
    if isinstance(model, str):
        return [model]
    manifest = MODEL.read(model / MANIFEST)
    code = code_of(manifest["method"])
    trained_with = manifest["provenance"].get("code")
    inputs = inputs_now(code.module, Code.model_validate(trained_with).inputs) if trained_with else {}
    hashes = [hashlib.sha256((model / name).read_bytes()).hexdigest() for name in (MANIFEST, WEIGHTS)]
    return [*hashes, code.with_inputs(inputs).fingerprint]


def recorded_rows(records: Sequence[Recorded], by_action: str, setting: Setting) -> list[Row]:
    """Make rows of recorded scores. Those by action follow from the takes', if every take was scored."""
    corpus = setting.corpus
    takes = np.unique(evaluation_windows(corpus, "test").take)
    actions = np.array([corpus.takes[take].action.lower() for take in takes])
    rows = []
    for name in dict.fromkeys(record.name for record in records):
        own = [each for each in records if (each.name, each.split, each.protocol) == (name, "test", setting.protocol)]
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
        rows.append(Row(name, own[-1].point.variant, score=Point(metrics)))
    return rows
