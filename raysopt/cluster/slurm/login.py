"""The bash that runs on the login node. Whatever a user has named comes as an argument."""

from raysopt.cluster.messages import STATUS
from raysopt.cluster.slurm.script import CODE, ENDING, LOG, PYTHON, SCRIPT, STOP

#: In a job's folder: the job as `submit` listed it.
LISTING = "listing.json"
#: The exit code for a file that is not there.
MISSING = 44

#: A link to each job's folder. Clusters that share a home each have their own.
_REGISTER = """
config=$(scontrol show config) || exit
register=~/.raysopt/slurm/$(sed -n 's/^ClusterName *= *//p' <<<"$config")
"""

#: Inside an interactive job, sbatch would pass that job's variables on, and srun would obey them.
_LEAVE_JOB = """
if [ -n "$SLURM_JOB_ID$SLURM_JOBID" ]; then
    for name in ${!SLURM_@} ${!SRUN_@} ${!PMI@}; do
        case $name in SLURM_CONF* | SLURM_JWT | SLURM_CLUSTERS) ;; *) unset "$name" ;; esac
    done
    unset TMPDIR GPU_DEVICE_ORDINAL ZE_AFFINITY_MASK {CUDA,HIP,ROCR}_VISIBLE_DEVICES
fi
"""

#: The arguments are the parts of a path. One that is a variable, and nothing else, is replaced.
#: Prints the folder. It makes raysopt's own folders in it, and closes them to other users.
SCRATCH = r"""
set -e
cd
path=
for part; do
    if [[ $part =~ ^\$([A-Za-z_][A-Za-z0-9_]*)$ || $part =~ ^\$\{([A-Za-z_][A-Za-z0-9_]*)\}$ ]]
    then
        name=${BASH_REMATCH[1]}
        [ -n "${!name}" ] || { echo "$part is not set on the login node" >&2; exit 1; }
        part=${!name}
    fi
    path+=$part/
done
[[ $path == /* ]] || path=$PWD/$path
umask 077
mkdir -p "$path"
cd "$path"
for own in raysopt-{jobs,packages,results}; do
    mkdir -p $own
    [ -O $own ] || { echo "$PWD/$own belongs to another user" >&2; exit 1; }
    chmod go= $own
done
printf %s "$PWD"
"""

#: After the user's setup, with $raysopt_python. The last two lines are its version and its path.
DESCRIBE_PYTHON = r"""
"$raysopt_python" -c 'import sys; print("\n%d.%d.%d" % sys.version_info[:3]); print(sys.executable)'
"""

#: $1 is a folder, and the input is a tar archive. The folder appears whole or not at all. One that
#: is there already is replaced if it differs, since a purge of scratch deletes file by file.
UNPACK = """
set -e
umask 077
work=$(mktemp -d "$1.XXXXXX")
trap 'rm -rf "$work"' EXIT
mkdir "$work/new"
tar -xzmf - --no-same-owner -C "$work/new"
diff -rq -x __pycache__ "$work/new" "$1" &>/dev/null && exit
mv -T "$1" "$work/old" 2>/dev/null || true
mv -T "$work/new" "$1" || [ -d "$1" ]
"""

#: After the user's setup, with $raysopt_python, $raysopt_code and $raysopt_needs. Requirements may
#: hold a password, so they are never part of a command line, which all users can see.
HAS_PACKAGES = """
export PYTHONPATH=$raysopt_code${PYTHONPATH:+:$PYTHONPATH}
"$raysopt_python" -P -m raysopt.cluster.installed <<<"$raysopt_needs"
"""

#: In an environment, `files` lists all that it had when its installation ended.
_IS_WHOLE = "[ -s files ] && xargs -0 ls -dL <files &>/dev/null"
#: $1 is an environment.
IS_INSTALLED = f'cd "$1" && {_IS_WHOLE}'

#: As HAS_PACKAGES, with $raysopt_environment. Of two that begin together, one waits for the other.
INSTALL = f"""
umask 077
mkdir -p "$raysopt_environment"
cd "$raysopt_environment"
exec 9>"$raysopt_environment.lock"
flock 9 || true  # some shared file systems have no locks
{_IS_WHOLE} && exit
"$raysopt_python" -m venv --clear --system-site-packages .
trap 'rm -f requirements.txt' EXIT
cat >requirements.txt <<<"$raysopt_needs"
bin/python -m pip install --quiet --disable-pip-version-check -r requirements.txt
find bin lib -name __pycache__ -prune -o ! -type d -print0 >files.draft
printf 'pyvenv.cfg\\0' >>files.draft
mv files.draft files
"""

#: $1 is a job's name and the rest are sbatch's options, so that a refusal need not wait for an
#: installation. Its --test-only would also refuse a job that only has to wait, as when nodes are
#: down. The job is cancelled by name, since some sites print a banner along with its number.
TRY = f"""
{_LEAVE_JOB}
unset ${{!SCANCEL_@}}
trial=$1
shift
trap 'scancel --quiet --user="$(id -un)" --name="$trial"' EXIT
sbatch "$@" --hold --mail-type=NONE --wrap=true
"""

#: $1 is the job's folder, $2 raysopt's code, $3 the Python, and the rest are sbatch's options.
#: The script has them too, but there a variable such as SBATCH_PARTITION would override them.
SUBMIT = f"""
{_REGISTER}
{_LEAVE_JOB}
set -e
(umask 077 && mkdir -p "$register" && chmod go= ~/.raysopt)
cd "$1"
ln -s "$2" {CODE}
(umask 077 && printf %s "$3" >{PYTHON})
shift 3
sbatch "$@" {SCRIPT} "$PWD" || {{ code=$?; rm -rf "$PWD"; exit $code; }}
ln -s "$PWD" "$register/"
"""

#: $1 is a job's id, or nothing for all. Prints the queue, and then four fields for each job, each
#: ended by a NUL. The queue comes first: a job that has left it has written all that it will.
LIST = f"""
{_REGISTER}
unset ${{!SQUEUE_@}}  # a site's defaults may hide jobs
squeue --all --noheader --user="$(id -un)" --states=all --format='%T|%j|%r' || exit
printf '\\0'
for link in "$register"/${{1:-*}}; do
    cd -P "$link" 2>/dev/null && [ -f {LISTING} ] || continue
    ls >/dev/null  # NFS may otherwise remember that a file was missing
    printf '%s\\0' "$PWD" "$(cat {LISTING})" "$(cat {ENDING} 2>/dev/null)"
    [ -e {STOP} ] && printf stopped
    printf '\\0'
done
"""

#: $1 is the job's folder and $2 its id. Only the driver gets the signal, so that it can save.
STOP_JOB = f"""
touch "$1/{STOP}"
unset ${{!SCANCEL_@}}
mine=(--quiet --user="$(id -un)" --name="$2")
scancel "${{mine[@]}}" --state=RUNNING --batch --signal=TERM
scancel "${{mine[@]}}" --state=SUSPENDED
scancel "${{mine[@]}}" --state=PENDING
"""

#: $1 is a job's folder. Prints the files that appear when its state in the queue changes.
MILESTONES = f"""cd "$1" && ls | grep -xF -e {STATUS} -e {ENDING} -e {STOP}"""

READ = f"""[ -f "$1" ] || exit {MISSING}; cat "$1" """
NAMES_BELOW = r"""[ -d "$1" ] || exit 0; cd "$1" && find . -type f -printf '%P\0'"""
END_OF_LOG = f"""[ -f "$1/{LOG}" ] || exit 0; tail -n 20 "$1/{LOG}" | tail -c 3000"""
