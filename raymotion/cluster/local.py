"""Start a private Ray that talks to nothing beyond loopback."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from unittest import mock

LOOPBACK_ENVIRONMENT = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # Despite its name, this binds every listener to loopback.
    "RAY_USAGE_STATS_ENABLED": "0",
    "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
    "NCCL_SOCKET_IFNAME": "lo",
}


@contextmanager
def loopback_only() -> Iterator[None]:
    """A Ray started inside this block stays local.

    With the dashboard off, Ray's API server runs only the usage reporter, which asks cloud metadata addresses where it
    is even when reporting is off. So that server is not started. If Ray renames it, the patch raises.
    """
    with (
        mock.patch.dict("os.environ", LOOPBACK_ENVIRONMENT),
        # Ray reads the variable on import, which may have happened already.
        mock.patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False),
        mock.patch("ray._private.node.Node.start_api_server"),
    ):
        yield
