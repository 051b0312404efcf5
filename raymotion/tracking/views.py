"""Saved views of MLflow's runs page, so that one link opens a front's table or its scatter plot."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from raymotion.reporting.table import as_markdown
from raymotion.results.columns import COLUMNS
from raymotion.storage.files import digest

if TYPE_CHECKING:
    from mlflow import MlflowClient

KEY_TAG = "raymotion.key"
COLOUR_TAG = "mlflow.runColor"
_ON_FRONT = "tags.front_point = 'true'"


def front_links(
    client: "MlflowClient", experiment: str, sweep_key: str | None = None, fingerprint: str | None = None
) -> dict[str, str]:
    """Save the views of one sweep's front, or of all methods' fronts. The links are relative to MLflow's address."""
    # A sweep's name is the user's own text, so the filter takes its generated key.
    search = _ON_FRONT if sweep_key is None else f"{_ON_FRONT} and tags.`{KEY_TAG}` LIKE '{sweep_key}-%'"
    if fingerprint:
        search += f" and tags.data_fingerprint = '{fingerprint}'"
    state = json.dumps(_view_state(search))
    client.set_experiment_tag(experiment, f"mlflow.sharedViewState.{digest(search)}", state)
    link = f"#/experiments/{experiment}/runs?workflowType=machine_learning&viewStateShareKey={digest(search)}"
    return {"table": f"{link}&compareRunsMode=TABLE", "scatter plot": f"{link}&compareRunsMode=CHART"}


def sweep_description(own: Mapping[str, str], every: Mapping[str, str]) -> str:
    """Markdown for the top of a sweep's page."""
    return "\n".join(
        f"- {title}: {', '.join(f'[{name}]({link})' for name, link in links.items())}"
        for title, links in (("This sweep's Pareto front", own), ("All methods' fronts on this dataset", every))
    )


def point_description(model: Path, sweep_page: str, trial_page: str) -> str:
    """Markdown for the top of the page of a point on a front."""
    lines = [
        f"- Its model: {as_markdown(model)}",
        f"- [The sweep's report]({sweep_page}/artifacts/report.html)",
        f"- [Its trial]({trial_page}), with the recipe and [the poses]({trial_page}/artifacts)",
    ]
    return "\n".join(lines)


def _view_state(search: str) -> dict[str, Any]:
    """What MLflow's own Share button stores."""
    columns = ["tags.`method`", *(f"metrics.`{column.name}`" for column in COLUMNS)]
    section = {"uuid": "front", "name": "Pareto fronts", "display": True, "isReordered": False, "deleted": False}
    charts = [
        {
            "uuid": f"apd-{name}",
            "type": "SCATTER",
            "metricSectionId": "front",
            "xaxis": {"key": "apd", "type": "METRIC"},
            "yaxis": {"key": name, "type": "METRIC"},
            "runsCountToCompare": 100,
        }
        for name in ("ade", "pose_outliers")
    ]
    return {
        "searchFilter": search,
        "orderByKey": "metrics.`ade`",
        "orderByAsc": True,
        "selectedColumns": columns,
        "runsHiddenMode": "SHOW_ALL",
        "compareRunSections": [section | {"columns": 1, "cardHeight": 400}],
        "isAccordionReordered": True,  # Or the loss curves would come first.
        "compareRunCharts": charts,
    }
