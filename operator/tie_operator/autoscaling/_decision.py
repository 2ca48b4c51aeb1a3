"""A replica count, with the reason for it."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Decision:
    replicas: int
    reason: str
    message: str
    #: Demand in replicas, before rounding and holding. Models compete for GPUs with this.
    load: float
    queue_seconds: float | None = None
    #: Why no count can hold the model's objectives, if none can.
    unattainable: str | None = None

    def limited(self, replicas: int, reason: str, why: str) -> "Decision":
        if replicas == self.replicas:
            return self
        return replace(self, replicas=replicas, reason=reason, message=f"{self.message} {why}")

    def held(self, replicas: int, reason: str, why: str) -> "Decision":
        return self.limited(max(self.replicas, replicas), reason, f"Held: {why}.")
