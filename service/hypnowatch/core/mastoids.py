"""Falls back to the other mastoid while one has failed, where a stream has both as leads of their own."""

from collections.abc import Mapping
from itertools import permutations

from hypnowatch.core.signals import Layout
from hypnowatch_models.electrodes import MASTOIDS, wiring

_FAILED = ("flat", "railed", "floating", "unused")


class MastoidFallback:
    """It decides between epochs, so that a stage never rests on two references."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        wired = {n: found for n in layout.leads if (found := wiring(layout.channels[n].label))}
        mastoids = {n: found for n, found in wired.items() if found.site in MASTOIDS and found.against not in MASTOIDS}
        references = {signal.reference for signal in layout.signals}
        self._sites = {n: found.site for n, found in mastoids.items()}
        self._others: dict[int, int] = {}
        for (column, own), (other, theirs) in permutations(mastoids.items(), 2):
            if column in references and own.site != theirs.site and own.against == theirs.against:
                self._others[column] = other
        self.stand_ins: dict[int, int] = {}
        """By the column of a mastoid that has failed: that of the other."""

    @property
    def is_possible(self) -> bool:
        return bool(self._others)

    def review(self, states: Mapping[str, str], *, alarmed: set[str]) -> list[str]:
        """Return a notice for each change. A mastoid is taken back only when its alarm has cleared."""
        notices = []
        for column, other in self._others.items():
            label = self._layout.channels[column].label
            other_label = self._layout.channels[other].label
            stays_out = column in self.stand_ins and label in alarmed
            is_out = (states[label] in _FAILED or stays_out) and states[other_label] not in _FAILED
            if is_out and column not in self.stand_ins:
                self.stand_ins[column] = other
                notices.append(f"{label} cannot be used, so {other_label} is the reference in its place.")
            elif not is_out and column in self.stand_ins:
                del self.stand_ins[column]
                notices.append(f"{other_label} no longer stands in for {label} as the reference.")
        return notices

    def true_label(self, label: str) -> str:
        """What a signal is at present, such as ``C4-M2`` for ``C4-M1``."""
        for signal in self._layout.signals:
            if signal.label == label and signal.reference is not None and signal.reference in self.stand_ins:
                return f"{label.rpartition('-')[0]}-{self._sites[self.stand_ins[signal.reference]]}"
        return label
