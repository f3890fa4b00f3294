"""The batch script of a job."""

import re

from raysopt.spec.slurm import Slurm
from raysopt.system import steady_hashing

#: In a job's folder on the cluster: its script, the log of all its allocations, raysopt's code,
#: the path of the Python that runs it, the driver's exit code, and the mark that `stop` leaves.
SCRIPT, LOG, CODE, PYTHON, ENDING, STOP = "job.sh", "log", "code", "python", "ending", "stop"

#: A login shell's profile has the site's PATH and its `module`. We read it ourselves, since it may
#: otherwise replace bash with another shell, or wait for input.
READ_PROFILE = """\
exec() { ((BASH_SUBSHELL == 0)) || builtin exec "$@"; }
exit() { ((BASH_SUBSHELL == 0)) || builtin exit "$@"; }
logout() { :; }
[ -r /etc/profile ] && . /etc/profile </dev/null
for raysopt_profile in ~/.bash_profile ~/.bash_login ~/.profile; do
    [ -r "$raysopt_profile" ] && { . "$raysopt_profile" </dev/null; break; }
done
unset -f exec exit logout
"""


def batch_script(id: str, slurm: Slurm) -> str:
    """Make a job's script. Its one argument is the job's folder, so it holds no path."""
    directives = "\n".join(f"#SBATCH {_directive(option)}" for option in options(id, slurm))
    hashing = " ".join(f"{name}={seed}" for name, seed in steady_hashing().items())
    return f"""#!/bin/bash
{directives}

raysopt_job=$1
shift
rm -f "$raysopt_job/{ENDING}"

{READ_PROFILE}
{setup(slurm)}

cd "$raysopt_job"
export PYTHONPATH=$PWD/{CODE}${{PYTHONPATH:+:$PYTHONPATH}} {hashing}
exec "$(cat {PYTHON})" -P -m raysopt.cluster.slurm.allocation {slurm.resubmissions}
"""


def setup(slurm: Slurm) -> str:
    """The user's own lines, which begin in the home folder and end at the first that fails."""
    return "\n".join(["set -e", "cd", *slurm.setup])


def options(id: str, slurm: Slurm) -> list[str]:
    """The options for sbatch."""
    chosen = {
        "job-name": id,
        "nodes": slurm.nodes,
        "ntasks-per-node": 1,
        "cpus-per-task": slurm.cpus,
        "mem": slurm.memory or _default_memory(slurm),
        "gpus-per-node": slurm.gpus,
        "time": slurm.time,
        "partition": slurm.partition,
        "account": slurm.account,
        "output": LOG,
        "open-mode": "append",
    }
    valued = [f"--{name}={value}" for name, value in chosen.items() if value is not None]
    whole_nodes = [] if slurm.cpus else ["--exclusive"]
    return [*valued, *whole_nodes, "--requeue", *slurm.options]


def command_line(id: str, slurm: Slurm) -> list[str]:
    """The options, less any that holds a variable's value, since all can see a command line."""
    return [option for option in options(id, slurm) if not re.match("--export=.*=", option)]


def _default_memory(slurm: Slurm) -> str | None:
    """All of a whole node's, which Slurm writes as 0. --exclusive alone gives only its CPUs."""
    per_unit = any(option.startswith("--mem-per-") for option in slurm.options)
    return None if slurm.cpus or per_unit else "0"


def log_option(folder: str) -> str:
    """The option for the log, which Slurm reads as a pattern unless it has a backslash."""
    escaped = folder.replace("\\", "\\\\") if "\\" in folder else folder.replace("%", "%%")
    return f"--output={escaped}/{LOG}"


def _directive(option: str) -> str:
    """Quote an option for an #SBATCH line, which has its own quotes, escapes and comments."""
    name, _, value = option.partition("=")
    if not re.search(r"""[\s"'#\\]""", value):
        return option
    escaped = re.sub(r'["\\]', r"\\\g<0>", value)
    return f'{name}="{escaped}"'
