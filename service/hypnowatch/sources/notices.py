"""What a source tells the staff, kept from repeating itself."""

from hypnowatch.sources.base import Notify

MOST_REMARKS = 200
"""A device that says something new all the time is not quoted all night."""


class SourceNotices:
    def __init__(self, notify: Notify) -> None:
        self.trouble: str | None = None
        self._notify = notify
        self._remarks: set[str] = set()
        self._complaints: set[str] = set()

    def say_once(self, remark: str) -> None:
        self._say_if_new(remark, self._remarks)

    def complain(self, trouble: str) -> None:
        """Each trouble is told once in an outage, however often the attempts to end it run into it."""
        self.trouble = trouble
        self._say_if_new(trouble, self._complaints)

    def recover(self, news: str) -> None:
        """The signal flows. That is news only after trouble."""
        if self.trouble:
            self.trouble = None
            self._complaints.clear()
            self._notify(news)

    def _say_if_new(self, message: str, said: set[str]) -> None:
        if message not in said and len(said) < MOST_REMARKS:
            said.add(message)
            self._notify(message)
