"""Process-wide settings that training on a CPU depends on for its speed."""

import ctypes
import platform
from functools import cache

import torch
from threadpoolctl import ThreadpoolController

from raymotion.runtime.allocation import local_cpus

_M_TRIM_THRESHOLD = -1
_M_TOP_PAD = -2
_M_MMAP_MAX = -4


@cache
def configure_process() -> None:
    if torch.get_num_threads() > local_cpus():
        torch.set_num_threads(local_cpus())
    # NumPy's idle BLAS threads spin, and take the cores from torch's.
    ThreadpoolController().select(internal_api="openblas").limit(limits=1)
    # By default glibc returns every large tensor to the kernel, and each step then pays its page faults again.
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)
        mallopt(_M_TOP_PAD, 64 << 20)
