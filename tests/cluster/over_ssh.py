"""Runs `ray up` on the SSH form of docs/cluster.md, and submits to it. Not part of the test suite.

    python tests/cluster/over_ssh.py

Needs root on Linux, with sshd, rsync, ip and unshare, and a checkout outside /tmp and /run. The
laptop and two hosts each get a network, a process table, a /tmp and a home, with no way out.
"""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import yaml
from cluster.real_cluster import QUIET, assert_same_bits, copy_depot, until
from cluster.test_forms import block

import raysopt as ro

UNSHARE = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
WORK, BIN = Path("/run/work"), Path(sys.executable).parent
DASHBOARD = "http://127.0.0.1:8265"

# Ray finds a host's address on the route to a public one. These hosts look towards their head.
SITE = """
import importlib.machinery as machinery, sys

class TowardsTheHead:
    def find_spec(self, name, path, target=None):
        if name == "ray._common.network_utils":
            spec = machinery.PathFinder.find_spec(name, path)
            load = spec.loader.exec_module

            def exec_module(module):
                load(module)
                look = module.node_ip_address_from_perspective
                module.node_ip_address_from_perspective = lambda address=None: look("HEAD:6379")

            spec.loader.exec_module = exec_module
            return spec

sys.meta_path.insert(0, TowardsTheHead())
"""


def shell(script):
    subprocess.run(["sh", "-ec", script], check=True, cwd=WORK)


def start_host(address, head):
    name = f"h{address.rpartition('.')[2]}"
    home = WORK / name
    home.mkdir()
    (home / "sitecustomize.py").write_text(SITE.replace("HEAD", head))
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    variables = QUIET | {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1", "RAY_worker_niceness": "0"}
    variables |= {"PATH": f"{BIN}:$PATH", "PYTHONPATH": home, "NODE_FOLDER": "/tmp", "GATE": home}
    (home / ".bashrc").write_text("".join(f"export {k}={v}\n" for k, v in variables.items()))
    (home / "passwd").write_text(
        f"root:x:0:0::{home}:/bin/bash\nsshd:x:100:65534::/run/sshd:/usr/sbin/nologin\n"
    )
    sshd = f"-o AuthorizedKeysFile={WORK}/key.pub -o StrictModes=no -o UsePAM=yes -o PidFile=none"
    boot = f"""
        mount -t tmpfs none /tmp; mount --bind {home}/passwd /etc/passwd; touch {home}/made
        until ip link show {name} >/dev/null 2>&1; do sleep 0.1; done
        ip address add {address}/24 dev {name}; ip link set {name} up; ip link set lo up
        exec /usr/sbin/sshd -D -f /dev/null -h {WORK}/host_key -E {home}/sshd.log {sshd}
    """
    host = subprocess.Popen([*UNSHARE, "sh", "-ec", boot])
    until((home / "made").exists)
    shell(f"""
        ip link add to-{name} type veth peer name {name} netns {host.pid}
        ip link set to-{name} master switch up
    """)
    return home


def main():
    subprocess.run("mount -t tmpfs none /run; mount -t tmpfs none /tmp", shell=True, check=True)
    for folder in (WORK, WORK / "laptop", Path("/run/sshd")):
        folder.mkdir()
    for name in [name for name in os.environ if name.startswith("RAY")]:
        del os.environ[name]
    os.environ.update(QUIET, HOME=str(WORK / "laptop"))
    os.chdir(WORK / "laptop")
    shell("""
        ip link set lo up; ip link add switch type bridge
        ip address add 10.0.0.254/24 dev switch; ip link set switch up
        ssh-keygen -q -t ed25519 -N '' -f key; ssh-keygen -q -t ed25519 -N '' -f host_key
    """)
    config = yaml.safe_load(block("# file: machines.yaml"))
    config["auth"] = {"ssh_user": "root", "ssh_private_key": str(WORK / "key")}
    Path("machines.yaml").write_text(yaml.safe_dump(config))
    head, [worker] = config["provider"]["head_ip"], config["provider"]["worker_ips"]
    homes = [start_host(address, head) for address in (head, worker)]

    ray = [BIN / "ray", "up", "machines.yaml", "--yes", "--disable-usage-stats"]
    subprocess.run(ray, check=True, stdin=subprocess.DEVNULL)
    tunnel = subprocess.Popen([BIN / "ray", "dashboard", "machines.yaml"], stdin=subprocess.PIPE)

    def reachable():
        with suppress(ro.RaysoptError):
            return ro.submissions(DASHBOARD) == []

    until(reachable)
    job = copy_depot(WORK / "laptop")
    local = ro.run(job, workers=0, progress=False)
    (homes[0] / "limit").write_text("1")  # the head's own cores wait for the worker to join
    submission = ro.submit(job, address=DASHBOARD)
    until((homes[1] / "calls").exists, seconds=900)
    (homes[0] / "limit").write_text(str(10**9))
    assert_same_bits(submission.wait(), local)
    calls = [len((home / "calls").read_text().split()) for home in homes]
    print(f"The results equal a local run's. The head and the worker observed {calls} times.")
    tunnel.kill()


if __name__ == "__main__":
    if os.getpid() != 1:  # as process 1 of its own table, it takes everything with it when it ends
        os.execvp("unshare", [*UNSHARE, sys.executable, __file__])
    main()
