"""`raymotion ui` lets in only the account that can read its output."""

import re

import pytest
import requests

import raymotion
from tests.support.servers import free_port, serving


@pytest.mark.faults
def test_only_the_printed_token_opens_the_records(tiny, tmp_path):
    raymotion.evaluate("zero-velocity", tiny, metrics="core", name="still", workspace=tmp_path)
    port, printed = free_port(), tmp_path / "printed"
    with (
        printed.open("w") as file,
        serving(port, "raymotion", "ui", "--port", port, "--workspace", tmp_path, stdout=file) as url,
    ):
        search, query = f"{url}/ajax-api/2.0/mlflow/runs/search", {"experiment_ids": ["1"]}
        assert requests.post(search, json=query).status_code == 401
        link, token = re.search(r"(http\S+token=(\w+))", printed.read_text()).groups()
        for path in ("", "?token=", "?token=é", f"?token={token[:-1]}", "get-artifact?path=a", "graphql"):
            assert requests.get(f"{url}/{path}").status_code == 401

        owner = requests.Session()
        assert owner.get(link).url == f"{url}/"
        (run,) = owner.post(search, json=query, headers={"Origin": url}).json()["runs"]
        deletion = {"url": f"{url}/api/2.0/mlflow/runs/delete", "json": {"run_id": run["info"]["run_id"]}}
        assert requests.post(**deletion).status_code == 401
        assert owner.post(**deletion, headers={"Origin": f"http://127.0.0.1:{port + 1}"}).status_code == 401
        assert requests.post(**deletion, headers={"Authorization": f"Bearer {token}"}).status_code == 200
