"""Labels Runtime's jobs with their call and their position in it, so that they can be found again.

A label goes into the job's tags. Where the user's own tags leave no room, it goes into the first
circuit's metadata, which the service hands back with the job's inputs.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from qiskit.providers import JobError

from .adapter import JobKey

RUN_TAG = "sgem-run-"
STEP_TAG = "sgem-step-"
LABEL_KEY = "sgem_job"
MAX_TAGS = 5  # the lower of the two limits that IBM has published


@dataclass(frozen=True)
class JobLabel:
    token: str
    key: JobKey

    @property
    def tags(self) -> list[str]:
        place = self.key.round, self.key.part, *self.key.branch
        return [RUN_TAG + self.token, STEP_TAG + ".".join(map(str, place))]

    def beside(self, user_tags: Sequence[str]) -> list[str]:
        """Return the user's tags and as many of ours as there is room for."""
        return [*user_tags, *self.tags[: max(0, MAX_TAGS - len(user_tags))]]


def label_of(job: Any) -> JobLabel | None:
    """Return a job's label, or None if no mitigated primitive submitted it."""
    return _parse(job.tags or ()) or _parse(str(sent_metadata(job, LABEL_KEY) or "").split())


def jobs_of_call(
    service: Any, token: str, tags: Sequence[str], limit: int | None, dry_run: bool = False
) -> Iterator[tuple[JobKey, Any]]:
    """Yield the jobs of one call, the latest first, from among those that have these tags.

    Raises:
        JobError: If a job may be of the call, but is private and has no label in its tags.
    """
    shared = [tag for tag in tags if tag == RUN_TAG + token]
    shared = shared or [tag for tag in tags if not tag.startswith(STEP_TAG)]
    for job in service.jobs(job_tags=shared, limit=limit, descending=True, include_mocks=dry_run):
        if (label := label_of(job)) is None and job.private:
            raise JobError(
                f"Job {job.job_id()} may belong to this call, but it is private and its tags leave "
                f"no room for ours. Use at most {MAX_TAGS - 2} tags with private results."
            )
        if label is not None and label.token == token:
            yield label.key, job


def sent_metadata(job: Any, name: str) -> Any:
    """Return an entry of the metadata of a job's first circuit, even if the job failed."""
    inputs = getattr(job, "inputs", None)
    if isinstance(inputs, Mapping):
        with suppress(LookupError, AttributeError, TypeError):
            if "pubs" in inputs:
                return inputs["pubs"][0][0].metadata[name]
            passed = inputs["quantum_program"].passthrough_data
            return passed["post_processor"]["circuits_metadata"][0][name]
    return None


def _parse(tags: Sequence[str]) -> JobLabel | None:
    run, step = (
        next((tag.removeprefix(prefix) for tag in tags if tag.startswith(prefix)), None)
        for prefix in (RUN_TAG, STEP_TAG)
    )
    if not (run and step):
        return None
    number, part, *branch = map(int, step.split("."))
    return JobLabel(run, JobKey(number, part, tuple(branch)))
