"""A real Slurm with two nodes of one CPU each, all on this machine's loopback."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from tests.support.commands import PROJECT, PYTHONPATH, SUPPORT
from tests.support.servers import free_port

NODES = ("left", "right")
SECOND_ADDRESS = ("127.0.0.2/8", "dev", "lo")
CONFIG = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmUser=root
AuthInfo=socket={home}/munge,cred_expire=5
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool-%n
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
ReturnToService=2
KillWait=30
NodeName=left NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[1]} CPUs=1 RealMemory=4096
NodeName=right NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[2]} CPUs=1 RealMemory=4096
PartitionName=all Nodes=ALL Default=YES State=UP
"""


class Slurm:
    def __init__(self, home):
        self.home = home
        programs = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"
        self.environment = os.environ | {"SLURM_CONF": str(home / "slurm.conf"), "PATH": programs}
        self.environment["PYTHONPATH"] = PYTHONPATH

    def call(self, *words):
        return subprocess.check_output(list(map(str, words)), env=self.environment, cwd=SUPPORT, text=True).strip()

    def submit(self, *arguments, nodes=1):
        """Submit the shipped script, without its GPU, and give the job's id."""
        script = (PROJECT / "clusters" / "slurm.sbatch").read_text()
        (self.home / "job.sbatch").write_text(script.replace("#SBATCH --gpus-per-node=1\n", ""))
        size = f"--nodes={nodes}", "--cpus-per-task=1", "--mem=3G"
        return self.call(
            "sbatch", "--parsable", *size, "-o", self.home / "%j.out", self.home / "job.sbatch", *arguments
        )

    def field(self, job, name):
        return self.call("squeue", "--noheader", "--states=all", "--job", job, f"--Format={name}")

    def output(self, job):
        path = self.home / f"{job}.out"
        return path.read_text() if path.exists() else ""

    def wait_until(self, condition, job=None, seconds=400):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, job and self.output(job)
            assert job is None or self.field(job, "State") != "FAILED", self.output(job)
            time.sleep(0.5)


@contextmanager
def slurm_cluster(home):
    if not shutil.which("slurmd", path=f"{os.environ['PATH']}:/usr/sbin") or os.geteuid():
        pytest.skip("needs root, and Debian's slurmctld, slurmd, slurm-client and munge")
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        pytest.skip("Slurm listens on every interface, so this runs only where loopback is the only one")
    host = socket.gethostname().partition(".")[0]
    (home / "slurm.conf").write_text(CONFIG.format(host=host, home=home, ports=[free_port() for _ in range(3)]))
    (home / "key").write_bytes(os.urandom(128))
    (home / "key").chmod(0o600)
    slurm = Slurm(home)

    with ExitStack() as daemons:
        # Slurm resolves no address at all on a machine whose only one is 127.0.0.1.
        subprocess.run(["ip", "address", "replace", *SECOND_ADDRESS], check=True)
        daemons.callback(subprocess.run, ["ip", "address", "delete", *SECOND_ADDRESS])

        def start(*words):
            log = daemons.enter_context((home / f"{words[0]}.log").open("a"))
            process = daemons.enter_context(subprocess.Popen(words, env=slurm.environment, stdout=log, stderr=log))
            daemons.callback(process.terminate)

        files = [f"--{kind}-file={home}/{kind}" for kind in ("key", "pid", "seed")]
        start("munged", "--foreground", "--force", f"--socket={home}/munge", *files)
        slurm.wait_until((home / "munge").exists, seconds=30)
        start("slurmctld", "-D", "-c")
        for node in NODES:
            start("slurmd", "-D", "-N", node)
        slurm.wait_until(lambda: slurm.call("sinfo", "--noheader", "--format=%t") == "idle", seconds=60)
        try:
            yield slurm
        finally:
            slurm.call("scancel", "--partition=all")
            slurm.wait_until(lambda: not slurm.call("squeue", "--noheader"), seconds=90)
