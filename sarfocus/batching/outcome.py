"""What became of a job."""

from dataclasses import dataclass
from typing import Literal

from sarfocus.batching.jobs import Job

Status = Literal["done", "skipped", "failed", "to do"]


@dataclass(frozen=True)
class Outcome:
    name: str
    status: Status
    reason: str
    input: str
    product: str
    seconds: float
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls,
        job: Job,
        status: Status,
        reason: str,
        seconds: float = 0.0,
        warnings: tuple[str, ...] = (),
    ) -> "Outcome":
        return cls(job.name, status, reason, str(job.source), str(job.product), seconds, warnings)
