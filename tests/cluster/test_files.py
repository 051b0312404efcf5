import copy
import re

import boto3
import cfnlint.api
import pytest
import yaml
from botocore.exceptions import ClientError

from raymotion.execution.cluster_files.sbatch import parse_batch_script
from raymotion.execution.cluster_files.shape import autoscaled_nodes, autoscaled_shape
from tests.support.commands import PROJECT

CLUSTERS = PROJECT / "clusters"


@pytest.mark.parametrize(
    ("name", "nodes", "gpus"), [("aws", 3, 2), ("lab", 3, None), ("kuberay", 9, 8), ("slurm", 1, 1)]
)
def test_the_shipped_files_are_valid(cli, name, nodes, gpus):
    result = cli("cluster", "check", *CLUSTERS.glob(f"{name}.*"), "--json").json
    assert (result["max_nodes"], result["max_gpus"], result["warnings"]) == (nodes, gpus, [])


@pytest.mark.parametrize("name", ["aws", "lab"])
def test_a_shipped_launchers_workers_join_its_head_and_get_this_checkout(name):
    config = yaml.safe_load((CLUSTERS / f"{name}.yaml").read_text())
    head, worker = (" ".join(config[f"{kind}_start_ray_commands"]) for kind in ("head", "worker"))
    assert (
        "--autoscaling-config" in head
        and re.search(r"--port=(\d+)", head)[1] == re.search(r"HEAD_IP\}?:(\d+)", worker)[1]
    )
    assert all((PROJECT / source).exists() for source in config["file_mounts"].values())
    assert "install.sh" in " ".join(config["setup_commands"])
    # Autoscaler v2 counts the head among a local provider's workers, and would start one too few.
    assert name == "aws" or "RAY_enable_autoscaler_v2=0" in head


def test_the_shipped_aws_nodes_have_an_image_and_the_zones_are_in_the_region():
    config = yaml.safe_load((CLUSTERS / "aws.yaml").read_text())
    provider = config["provider"]
    assert all(zone.strip().startswith(provider["region"]) for zone in provider["availability_zone"].split(","))
    for entry in config["available_node_types"].values():
        assert entry["node_config"]["ImageId"] and entry.get("min_workers", 0) <= entry.get("max_workers", 0)


def test_the_shipped_kuberay_job_has_a_token_one_image_shared_storage_and_can_grow():
    job = yaml.safe_load((CLUSTERS / "kuberay.yaml").read_text())["spec"]
    cluster = job["rayClusterSpec"]
    groups = [cluster["headGroupSpec"], *cluster["workerGroupSpecs"]]
    assert len({group["template"]["spec"]["containers"][0]["image"] for group in groups}) == 1
    assert cluster["authOptions"] == {"mode": "token"} and cluster["enableInTreeAutoscaling"]
    assert "RAYMOTION_STORAGE" in job["runtimeEnvYAML"]


def test_slurm_reads_every_directive_of_the_shipped_script():
    text = (CLUSTERS / "slurm.sbatch").read_bytes().decode()
    options = parse_batch_script(text).options
    assert text.startswith("#!") and "\r" not in text and len(options) == len(re.findall("^#SBATCH", text, re.M))
    assert options["ntasks-per-node"] == "1" and {"requeue", "signal"} <= options.keys() and "RAY_AUTH_TOKEN" in text


def changed(tmp_path, name, old, new, encoding="utf-8"):
    text = next(CLUSTERS.glob(f"{name}.*")).read_text()
    assert old in text
    (path := tmp_path / "cluster.yaml").write_text(text.replace(old, new), encoding=encoding)
    return path


OPEN_PORT = (
    "security_group: {GroupName: g, IpPermissions: [{FromPort: 8265, ToPort: 8265, IpRanges: [{CidrIp: 0.0.0.0/0}]}]}"
)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("aws", "idle_timeout_minutes", "idle_timeout", "idle_timeout"),
        ("aws", "InstanceMarketOptions", "InstanceMarketOption", 'Unknown parameter in input: "InstanceMarketOption"'),
        ("aws", "VolumeSize: 150", "VolumeSize: big", "VolumeSize, value: big"),
        ("aws", "IamInstanceProfile: {Name: raymotion-worker}", "", "cannot reach S3"),
        ("aws", "IamInstanceProfile: {Name: raymotion-head}", "", "all of EC2 and S3"),
        ("aws", "LaunchTemplate: *template", "", "open SSH to the world"),
        ("aws", "cache_stopped_nodes: false", OPEN_PORT, "8265 is open to the world"),
        ("aws", "--dashboard-host=127.0.0.1", "--dashboard-host=0.0.0.0", "every interface"),
        ("aws", "\nmax_workers: 2", "\nmax_workers: 2\nmax_workers: 60", "line 6: found duplicate key"),
        ("aws", "head_node_type: head", "head_node_type: boss", "head_node_type"),
        ("slurm", "--nodes=1\n", "-N many\n", "positive whole number"),
        ("kuberay", "maxReplicas", "maxReplica", "lacks 'maxReplicas'"),
    ],
)
def test_mistakes_are_named(cli, tmp_path, monkeypatch, name, old, new, message):
    monkeypatch.chdir(PROJECT)
    refused = cli("cluster", "check", changed(tmp_path, name, old, new))
    assert refused.code == 2 and message in refused.err


def test_a_file_that_ray_could_not_read_is_refused(cli, tmp_path):
    cli("cluster", "check", changed(tmp_path, "aws", "", "", "utf-16")).assert_refused("Save it as UTF-8")


def test_the_limit_on_all_workers_goes_to_those_with_most_gpus(cli, tmp_path, monkeypatch):
    path = changed(tmp_path, "aws", "max_workers: 0", "max_workers: 1")
    printed = cli("cluster", "check", path).out
    assert "3 nodes, the head included, and 5 GPUs" in printed and "52 vCPUs of the AWS quota 'All G and VT" in printed
    monkeypatch.setenv("RAYMOTION_CLUSTER_FILE", str(path))
    assert autoscaled_nodes() == [(4, 0), (48, 4), (4, 1)]


def test_a_slurm_jobs_own_size_replaces_its_scripts(cli, tmp_path, monkeypatch):
    path = changed(tmp_path, "slurm", "--gpus-per-node=1", "--gres=gpu:a100:4 -N3")
    assert "3 nodes, the head included, and 12 GPUs" in cli("cluster", "check", path).out
    monkeypatch.setenv("RAYMOTION_CLUSTER_FILE", str(path))
    monkeypatch.setenv("SLURM_JOB_NUM_NODES", "5")
    assert (autoscaled_shape().fewest_workers, autoscaled_nodes()) == (4, [])


def test_the_default_file_needs_a_small_quota(cli):
    quotas = cli("cluster", "check", CLUSTERS / "aws.yaml", "--json").json["quotas"]
    assert quotas == {"Running On-Demand Standard instances": 4, "All G and VT Spot Instance Requests": 8}


@pytest.mark.slow
def test_the_stack_is_valid_grants_no_service_whole_and_takes_no_open_range():
    stack = yaml.safe_load(text := (CLUSTERS / "aws-stack.yaml").read_text())
    assert cfnlint.api.lint(text, regions=["us-west-2"]) == []
    parts = {name: resource["Properties"] for name, resource in stack["Resources"].items()}
    for policy in (parts["UseTheBucket"], *parts["HeadRole"]["Policies"]):
        for statement in policy["PolicyDocument"]["Statement"]:
            actions = statement["Action"] if isinstance(statement["Action"], list) else [statement["Action"]]
            assert not any("*" in action for action in actions)
            assert statement["Resource"] != "*" or all(action.startswith("ec2:Describe") for action in actions)
    allowed = re.compile(stack["Parameters"]["YourAddress"]["AllowedPattern"])
    assert allowed.fullmatch("203.0.113.7/32") and not allowed.fullmatch("0.0.0.0/0")


@pytest.mark.slow
def test_rays_provider_starts_and_ends_every_node_type(aws, tmp_path, monkeypatch):
    from ray.autoscaler._private.aws.node_provider import AWSNodeProvider
    from ray.autoscaler._private.commands import _bootstrap_config

    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr("ray.autoscaler._private.aws.config.time", type("Impatient", (), {"sleep": lambda _: None}))
    declared = yaml.safe_load((CLUSTERS / "aws.yaml").read_text())
    bare = copy.deepcopy(declared)
    for entry in bare["available_node_types"].values():
        entry["resources"] = {}
    with pytest.raises(ClientError, match="launch template"):  # Without the stack, nothing starts.
        _bootstrap_config(copy.deepcopy(bare), no_config_cache=True)
    values = {"Bucket": "our-results", "YourAddress": "203.0.113.7/32"}
    boto3.client("cloudformation", "us-west-2").create_stack(
        StackName="raymotion",
        TemplateBody=(CLUSTERS / "aws-stack.yaml").read_text(),
        Parameters=[{"ParameterKey": key, "ParameterValue": value} for key, value in values.items()],
        Capabilities=["CAPABILITY_NAMED_IAM"],
    )
    config = _bootstrap_config(bare, no_config_cache=True)
    assert {role["RoleName"] for role in boto3.client("iam").list_roles()["Roles"]} == {
        "raymotion-head",
        "raymotion-worker",
    }

    provider, ec2 = AWSNodeProvider(config["provider"], config["cluster_name"]), boto3.resource("ec2", "us-west-2")
    for name, entry in config["available_node_types"].items():
        # Ray found these from the instance type.
        assert declared["available_node_types"][name]["resources"].items() <= entry["resources"].items()
        (node,) = provider.create_node(entry["node_config"], {"ray-user-node-type": name}, 1)
        instance = ec2.Instance(node)
        assert instance.iam_instance_profile["Arn"].endswith(
            "/raymotion-head" if name == "head" else "/raymotion-worker"
        )
        assert (instance.instance_lifecycle == "spot") == (name != "head")
        (group,) = (ec2.SecurityGroup(each["GroupId"]) for each in instance.security_groups)
        opened = [(rule["FromPort"], each["CidrIp"]) for rule in group.ip_permissions for each in rule["IpRanges"]]
        assert opened == [(22, values["YourAddress"])]
        assert entry.get("min_workers", 0) == 0
    started = provider.non_terminated_nodes({})
    provider.terminate_nodes(started)
    assert len(started) == 3 and {ec2.Instance(node).state["Name"] for node in started} == {"terminated"}
