"""What has finished, kept on disk under a digest of its inputs so that a run can resume."""

import json
import re
from pathlib import Path
from typing import Any

from benchmarks.experiment.jobs import FORMAT, Job, JobResult
from monoenv.errors import InputError
from monoenv.files.atomic import write_atomically
from monoenv.files.text import read_json


def slug(text: str) -> str:
    """Return users' text as a safe name for a file."""
    return re.sub(r"[^A-Za-z0-9+]+", "-", text).strip("-")[:60] or "unnamed"


def recall(out: Path, key: str) -> dict[str, Any] | None:
    """Return a finished record. One that is damaged counts as unfinished."""
    try:
        data = read_json(out / "jobs" / f"{key}.json")
    except InputError:
        return None
    if not isinstance(data, dict) or (data.get("format"), data.get("key")) != (FORMAT, key):
        return None
    record: dict[str, Any] | None = data.get("record")
    return record


def remember(out: Path, key: str, record: dict[str, Any]) -> None:
    data = {"format": FORMAT, "key": key, "record": record}
    write_atomically(out / "jobs" / f"{key}.json", json.dumps(data, separators=(",", ":")))


def keep(out: Path, job: Job, outcome: JobResult) -> None:
    """Write a job's run folder and then its record, which marks it as finished."""
    log = out / "jobs" / f"{job.key}.log"
    if outcome.error:
        write_atomically(log, f"{job.title}: {outcome.error}\n{outcome.details}")
        return
    run = out / "runs" / f"{slug(job.title)}-{job.key[:8]}"
    for name, content in outcome.files.items():
        write_atomically(run / name, content)
    for path in run.glob("tensorboard/events.*"):  # those of an earlier time that it ran
        if path.relative_to(run).as_posix() not in outcome.files:
            path.unlink()
    if job.reusable:
        remember(out, job.key, outcome.record)
    log.unlink(missing_ok=True)
