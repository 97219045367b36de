"""Messages whose advice is for whoever sets hypnowatch up, and is no part of a night's record."""

from typing import Self


class Advised(str):
    """A fact followed by advice on settings. It reads as both, and the record keeps only ``fact``."""

    fact: str
    advice: str

    def __new__(cls, fact: str, advice: str) -> Self:
        message = super().__new__(cls, f"{fact} {advice}".rstrip())
        message.fact = fact
        message.advice = advice
        return message

    def __reduce__(self) -> tuple[type[Self], tuple[str, str]]:
        return type(self), (self.fact, self.advice)


def without_advice(message: str) -> str:
    return message.fact if isinstance(message, Advised) else message


def prefixed(prefix: str, message: str) -> str:
    """Put words before a message, and keep its advice apart."""
    if isinstance(message, Advised):
        return Advised(prefix + message.fact, message.advice)
    return prefix + message


def message_of(error: Exception) -> str:
    """As ``str(error)``, which would join the fact and the advice for good."""
    return error.args[0] if error.args and isinstance(error.args[0], Advised) else str(error)
