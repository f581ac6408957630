"""What is found of a peak before it is measured."""

from dataclasses import dataclass

from ...model.arguments import Array


@dataclass(frozen=True)
class Outline:
    """One peak's samples, from `start` on."""

    start: int
    baseline: Array
    net: Array  # the signal less the baseline, and less any peak that was skimmed off
    sign: int = 1
    cut_off: bool = False

    @property
    def stop(self) -> int:
        return self.start + len(self.net)
