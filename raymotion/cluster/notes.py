"""Small notes between the driver and the workers, in Ray's key-value store. An actor would cost a process."""

import json
import uuid
from dataclasses import dataclass, field
from typing import Any

from raymotion.compat import RAY_KV_GET, RAY_KV_PUT, private

_NAMESPACE = "raymotion"


@dataclass(frozen=True)
class Note:
    """One value, which any process of the cluster that has this object can write and read."""

    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    def write(self, value: Any) -> None:
        private(RAY_KV_PUT)(self.key, json.dumps(value), namespace=_NAMESPACE)

    def read(self) -> Any:
        """Give the value, or None if there is none yet."""
        stored = private(RAY_KV_GET)(self.key, namespace=_NAMESPACE)
        return None if stored is None else json.loads(stored)
