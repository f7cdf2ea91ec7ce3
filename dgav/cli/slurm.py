"""Why SLURM is stopping this job, and putting it back in the queue.

Pre-emption, `scancel` and the time limit all come as SIGTERM, so only SLURM can tell them apart.
"""

import os
import re
import subprocess
import sys

_SECONDS_TO_ANSWER = 20


def requeue_if_preempted() -> bool:
    """Requeue a job that is making way for another, and tell whether it is one."""
    job = _job_facts()
    if job.get("PreemptTime", "None") == "None" or job.get("Requeue") != "1":
        return False
    if job.get("JobState") == "RUNNING":
        # In its grace time. SLURM would take our exit for the job's own end.
        _scontrol("requeue", "Incomplete", _job_id())  # this spares one that was just cancelled
    elif job.get("EndTime") == job["PreemptTime"]:
        _scontrol("requeue", _job_id())  # ended by the pre-emption, and not by a later scancel
    return True


def is_ending() -> bool:
    """Tell whether SLURM has already cancelled or requeued this job."""
    return _job_facts().get("JobState", "RUNNING") != "RUNNING"


def _job_id() -> str:
    # One task of an array has the number of the whole array as its own.
    array, task = (os.environ.get(f"SLURM_ARRAY_{name}_ID") for name in ("JOB", "TASK"))
    return f"{array}_{task}" if array and task else os.environ.get("SLURM_JOB_ID", "")


def _job_facts() -> dict[str, str]:
    text = _scontrol("show", "job", _job_id()) if _job_id() else ""
    return dict(re.findall(r"(?<!\S)(\w+)=(\S*)", text))


def _scontrol(*words: str) -> str:
    try:
        return subprocess.run(
            ["scontrol", *words],
            capture_output=True,
            check=True,
            encoding="utf-8",
            errors="replace",
            env=os.environ | {"SLURM_TIME_FORMAT": "standard"},
            timeout=_SECONDS_TO_ANSWER,
            start_new_session=True,  # torchrun signals a rank's whole process group
        ).stdout
    except (OSError, subprocess.SubprocessError) as error:
        cause = str(getattr(error, "stderr", None) or error).strip()
        print(f"dgav: warning: `scontrol {' '.join(words)}` failed: {cause}", file=sys.stderr)
        return ""
