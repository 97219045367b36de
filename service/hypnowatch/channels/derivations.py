"""The signals to form from a source's leads, such as C4 minus M1."""

from collections.abc import Sequence

from hypnowatch.core.advice import Advised
from hypnowatch.core.signals import Channel, Derivation, listing
from hypnowatch.errors import InputError
from hypnowatch_models.electrodes import MASTOIDS, Wiring, numbered_by_cap, opposite_mastoid, wiring

_AASM_SCALP = {"F3", "F4", "C3", "C4", "O1", "O2"}
_CHIN = ("Chin1", "Chin2", "Chin3", "ChinZ")  # the last one present is the reference


class Electrodes:
    """A source's leads, by the electrodes that their labels name."""

    def __init__(self, channels: Sequence[Channel], reference: str | None = None) -> None:
        self._channels = channels
        cap = numbered_by_cap([channel.label for channel in channels])
        self._leads = [n for n, channel in enumerate(channels) if channel.role != "other"]
        self._wiring = {
            n: found for n in self._leads if channels[n].label not in cap and (found := wiring(channels[n].label))
        }
        self._own_reference = _site(reference) if reference else None

    @property
    def mastoids(self) -> list[int]:
        """The columns that hold a mastoid alone."""
        return [n for n, found in self._wiring.items() if found.site in MASTOIDS and found.against not in MASTOIDS]

    def derivations(self, chosen: Sequence[str] | None) -> tuple[Derivation, ...]:
        """Those that the user chose, and the default ones for the other roles. None at all, if each lead will do."""
        if chosen is not None and not chosen:
            return ()
        signals = [self._parse(text.strip()) for text in chosen or ()]
        roles = {self._channels[signal.active].role for signal in signals}
        signals += [signal for signal in self._default() if self._channels[signal.active].role not in roles]
        distinct = tuple({signal.label: signal for signal in signals}.values())
        return () if distinct == tuple(map(self._as_it_is, self._leads)) else distinct

    def _default(self) -> list[Derivation]:
        ready_made = {found.site for found in self._wiring.values() if found.against in MASTOIDS}
        signals: dict[int, Derivation] = {}
        for n in self._leads:
            found = self._wiring.get(n)
            if found is None:
                signals[n] = self._as_it_is(n)
                continue
            # A mastoid alone is not a signal, and C4 adds nothing to a C4-M1 that the source has formed already.
            if found.site in MASTOIDS or (found.against is None and found.site in ready_made):
                continue
            signals[n] = self._referenced(n, found) or self._as_it_is(n)
        derived = {n: self._wiring[n].site for n, signal in signals.items() if signal != self._as_it_is(n)}
        spare = {signal.reference for signal in signals.values()}
        if set(derived.values()) >= _AASM_SCALP:  # the rest of a whole cap is only watched
            spare |= {n for n, site in derived.items() if site not in _AASM_SCALP and self._channels[n].role == "eeg"}
        kept = [signal for n, signal in signals.items() if n not in spare]
        has_eeg = any(self._channels[signal.active].role == "eeg" for signal in kept)
        return kept if has_eeg else [self._as_it_is(n) for n in self._leads]

    def _referenced(self, n: int, found: Wiring) -> Derivation | None:
        if found.against in MASTOIDS or not (self.mastoids or self._own_reference in MASTOIDS):
            return None
        if found.site in _CHIN:
            candidates = _CHIN[: _CHIN.index(found.site) : -1]
        elif self._channels[n].role == "eog":
            candidates = ("M2", "M1")
        else:
            candidates = (opposite_mastoid(found.site), *MASTOIDS)
        for site in candidates:
            if site == self._own_reference and found.against is None:
                return Derivation(label=f"{found.site}-{site}", active=n)
            if (reference := self._column(Wiring(site, found.against))) is not None:
                return Derivation(label=f"{found.site}-{site}", active=n, reference=reference)
        return None

    def _parse(self, text: str) -> Derivation:
        if (whole := self._find(text)) is not None:
            return self._as_it_is(whole)
        for at in (at for at, char in enumerate(text) if char == "-"):
            active = self._find(text[:at])
            reference = self._find(text[at + 1 :])
            if active is not None and _site(text[at + 1 :]) == self._own_reference:
                return Derivation(label=text, active=active)
            if active is not None and reference not in (None, active):
                return Derivation(label=text, active=active, reference=reference)
        leads = listing(self._channels[n].label for n in self._leads)
        raise InputError(
            Advised(
                f"The derivation {text!r} cannot be formed from the leads {leads}.",
                "Write one lead, or two with a hyphen between them. "
                "A channel that is missing from that list needs a role under [beds.channels].",
            )
        )

    def _find(self, name: str) -> int | None:
        for n in self._leads:
            if self._channels[n].label.casefold() == name.strip().casefold():
                return n
        return self._column(found) if (found := wiring(name)) else None

    def _column(self, wanted: Wiring) -> int | None:
        return next((n for n, found in self._wiring.items() if found == wanted), None)

    def _as_it_is(self, n: int) -> Derivation:
        return Derivation(label=self._channels[n].label, active=n)


def is_reference(label: str, reference: str | None) -> bool:
    """Whether a channel is the electrode that the amplifier records against."""
    return reference is not None and _site(label) == _site(reference)


def _site(label: str) -> str:
    found = wiring(label)
    return found.site if found and found.against is None else label.strip()
