"""The private names of Ray, torch and MLflow that we rely on. An upgrade may move them, so a test looks each up."""

import pkgutil
from functools import cache
from typing import Any

RAY_CLUSTER_MODE = "ray._private.ray_constants.ENABLE_RAY_CLUSTER"
RAY_START_API_SERVER = "ray._private.node.Node.start_api_server"
RAY_SET_SIGTERM_HANDLER = "ray._private.utils.set_sigterm_handler"
RAY_NO_CRASH_HANDLER = "ray._private.ray_constants.RAY_DISABLE_FAILURE_SIGNAL_HANDLER"
RAY_KILL_PROCESSES = "ray._private.node.Node.kill_all_processes"
RAY_START_COMMAND = "ray.scripts.scripts.start"
RAY_KV_PUT = "ray.experimental.internal_kv._internal_kv_put"
RAY_KV_GET = "ray.experimental.internal_kv._internal_kv_get"
RAY_KV_DELETE = "ray.experimental.internal_kv._internal_kv_del"
RAY_HEAD_RESOURCE = "ray._common.constants.HEAD_NODE_RESOURCE_NAME"
RAY_PREPARE_CONFIG = "ray.autoscaler._private.util.prepare_config"
RAY_VALIDATE_CONFIG = "ray.autoscaler._private.util.validate_config"
RAY_CLUSTER_STATUS = "ray.autoscaler.v2.sdk.get_cluster_status"
RAY_FREE_ADDRESS = "ray.train._internal.utils.get_address_and_port"
RAY_TORCH_BACKEND = "ray.train.torch.config._TorchBackend"
RAY_CLEANER_CALLBACK = "ray.train.v2.api.data_parallel_trainer.PlacementGroupCleanerCallback"
RAY_RUN_ON_WORKER = "ray.train.v2._internal.execution.worker_group.WorkerGroup.execute_single_async"
MLFLOW_ARTIFACT_PLACES = "mlflow.tracking._tracking_service.utils._artifact_repos_cache"
MLFLOW_APP = "mlflow.server.fastapi_app:app"
MLFLOW_STORE_VARIABLE = "mlflow.server.constants:BACKEND_STORE_URI_ENV_VAR"
MLFLOW_ARTIFACTS_VARIABLE = "mlflow.server.constants:ARTIFACT_ROOT_ENV_VAR"
TORCH_COMPILE_ERROR = "torch._dynamo.exc.TorchDynamoException"
TORCH_SUBTRACT_ALL = "torch:_foreach_sub_"
TORCH_MULTIPLY_ALL = "torch:_foreach_mul_"
TORCH_ADD_ALL = "torch:_foreach_add_"
TORCH_ONEDNN_LINEAR = "torch:ops.mkldnn._linear_pointwise"
TORCH_ONEDNN_REORDER = "torch:ops.mkldnn._reorder_linear_weight"


@cache
def private(name: str) -> Any:
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError) as error:
        raise ImportError(
            f"The installed version has no {name}. Install the versions in constraints.txt, or update {__file__}."
        ) from error
