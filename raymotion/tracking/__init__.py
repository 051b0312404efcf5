"""MLflow. Importing this package turns MLflow's telemetry off, so it must come before any import of mlflow."""

import os

QUIET_MLFLOW = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
os.environ.update(QUIET_MLFLOW)
