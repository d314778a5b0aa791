"""One measured line of the table, and its target."""

from collections.abc import Mapping
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Figure:
    """Limits apply to Causeway's figure over Redis's, or to Causeway's own if `absolute`."""

    work: str
    unit: str
    causeway: float
    redis: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    absolute: bool = False
    more_is_better: bool = False
    # The server whose figure `redis` is.
    peer: str = ""
    # The manual's table has such a figure only if it misses its target.
    is_detail: bool = False

    def beside(self, peers: Mapping[str, float]) -> "Figure":
        """Compares it with the best of these servers."""
        best = (max if self.more_is_better else min)(peers, key=peers.__getitem__)
        return replace(self, redis=peers[best], peer=best)

    def as_detail(self) -> "Figure":
        return replace(self, is_detail=True)

    @property
    def ratio(self) -> float | None:
        return self.causeway / self.redis if self.redis else None

    @property
    def is_met(self) -> bool | None:
        """None without a target."""
        value = self.causeway if self.absolute or self.ratio is None else self.ratio
        if self.at_least is not None:
            return value >= self.at_least
        return None if self.at_most is None else value <= self.at_most

    @property
    def target(self) -> str:
        suffix = "" if self.absolute or self.ratio is None else "x"
        if self.at_least is not None:
            return f"≥ {self.at_least:g}{suffix}"
        return "" if self.at_most is None else f"≤ {self.at_most:g}{suffix}"
