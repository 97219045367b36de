"""What scorers call the stages."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

from hypnowatch.core.signals import listing
from hypnowatch.errors import InputError
from hypnowatch.formats.textfile import fold
from hypnowatch_models.staging import NO_STAGE, STAGES

Codes = Mapping[str, str]
"""From an entry, as :func:`key` gives it, to the name of what it stands for."""

AASM_CODES: Codes = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "R"}
RK_CODES: Codes = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "5": "R", "6": "?", "9": "?"}

_NAMES = {
    "W": "w wk wake wakefulness awake awa s0 n0 wach eveil veille vigilia veglia wakker vaken vagen",
    "N1": "n1 s1 nrem1 nonrem1 nremn1 nr1",
    "N2": "n2 s2 nrem2 nonrem2 nremn2 nr2",
    "N3": "n3 s3 nrem3 nonrem3 nremn3 nr3 n4 s4 nrem4 nonrem4 nr4 n34 s34 sws slowwave",
    "R": "r rem rapideyemovement paradoxal sp",
}
_NO_STAGE_NAMES = (
    "unscored notscored unscorable unstaged nostage uns u unknown undefined na nan none l "
    "mt m mvt movement movementtime bewegung mouvement a art artefact artifact artefakt"
)
_STAGE_OF_NAME = {
    **{name: STAGES.index(stage) for stage, names in _NAMES.items() for name in names.split()},
    **dict.fromkeys(_NO_STAGE_NAMES.split(), NO_STAGE),
}
# "Stage 4" is always Rechtschaffen and Kales's, though a bare 4 is mostly REM.
_STAGE_OF_NUMERAL = {"0": 0, "1": 1, "2": 2, "3": 3, "4": 3, "34": 3, "i": 1, "ii": 2, "iii": 3, "iv": 3}
_STAGE_WORDS = re.compile(r"(?:sleep|schlaf)? ?(?:stage|stadium|stade|stadio|estadio|fase)|sleep|sommeil|schlaf")


@lru_cache(maxsize=4096)
def stage_named(label: str) -> int | None:
    """An index into ``STAGES``, ``NO_STAGE`` for an epoch that has none, or None if this is not a stage's name."""
    label = re.sub(r"@@.*|(?<=\w) ?\([^(]*\)$", "", label[:200]).strip()  # EDF+ links a channel with @@
    words = fold(label)
    rest = _STAGE_WORDS.sub("", words).replace(" ", "")
    if not rest:
        return NO_STAGE if label.endswith("?") or label in ("", "-") else None
    if _STAGE_WORDS.search(words) and rest in _STAGE_OF_NUMERAL:
        return _STAGE_OF_NUMERAL[rest]
    return _STAGE_OF_NAME.get("nostage" if words.endswith("no stage") else rest)


def is_sleep_or_wake(label: str) -> bool:
    return stage_named(label) not in (None, NO_STAGE)


@lru_cache(maxsize=4096)
def key(label: str) -> str:
    """One spelling for ``2``, ``2.0`` and ``2.000e+00``, and for words in any case."""
    try:
        return f"{float(label.replace(',', '.')):g}"
    except ValueError:
        return label.strip().casefold()


def is_code(label: str) -> bool:
    return re.fullmatch(r"-?\d{1,2}", key(label)) is not None


def parse_codes(option: str | None) -> Codes:
    codes: dict[str, str] = {}
    for pair in filter(str.strip, re.split(r"[,;]", option or "")):
        code, _, name = map(str.strip, pair.rpartition("="))
        if not code or not name or stage_named(name) is None or codes.setdefault(key(code), name) != name:
            raise InputError(
                f"--codes has {pair.strip()!r}. Give each entry one of {', '.join(STAGES)} or ?, as in 0=W,5=R,9=?."
            )
    return codes


def meanings(labels: Iterable[str], stated: Codes, *, where: str) -> tuple[dict[str, int | None], list[str]]:
    """The stage of each label, and notices. Bare codes that nothing explains are taken as most tools write them."""
    names = {label: stated.get(key(label), label) for label in labels}
    bare = sorted({key(label) for label, name in names.items() if is_code(name)}, key=int)
    named = {stage_named(name) for name in (*names.values(), *stated.values())}
    # A stage that has a name or a code already does not get a second: beside R, a 4 is stage 4.
    usual = {**AASM_CODES, "4": "N3"} if STAGES.index("R") in named and not stated else dict(AASM_CODES)
    usual = {code: name for code, name in usual.items() if not stated or stage_named(name) not in named}
    if unclear := [code for code in bare if code not in usual and int(code) >= 0]:
        raise InputError(
            f"{where} has the stage codes {listing(unclear)}, whose meaning differs between laboratories. "
            "Look up what each of its codes means, and give them all, in the form --codes 'CODE=W,CODE=N1,CODE=?'."
        )
    assumed = {code: usual.get(code, "unscored") for code in bare}
    stages = {label: stage_named(assumed.get(key(name), name)) for label, name in names.items()}
    reading = ", ".join(f"{code}={name}" for code, name in assumed.items())
    notice = f"{where} has bare stage codes, which are read as {reading}. If they mean something else, give --codes."
    return stages, [notice] if assumed else []
