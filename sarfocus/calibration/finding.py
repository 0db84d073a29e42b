"""One conclusion about the instrument."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    setting: str
    change: float | bool | None  # to add to the setting, or whether to flip it; None if unknown
    evidence: str

    @classmethod
    def unknown(cls, setting: str, reason: str) -> "Finding":
        return cls(setting, None, f"this line cannot tell: {reason}")
