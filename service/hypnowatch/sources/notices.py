"""What a source tells the staff, without repeating itself."""

from hypnowatch.sources.base import Notify

MAX_TOPICS = 200
"""A device that keeps saying new things is not quoted all night."""


class SourceNotices:
    """Two messages count as the same if they have the same ``topic``, which by default is their text."""

    def __init__(self, notify: Notify) -> None:
        self.trouble: str | None = None
        """Why there is no signal."""
        self._notify = notify
        self._remarks: set[str] = set()
        self._complaints: set[str] = set()

    def say_once(self, remark: str, topic: str | None = None) -> None:
        self._say_if_new(remark, topic or remark, self._remarks)

    def complain(self, trouble: str, topic: str | None = None) -> None:
        """Each trouble is reported once in an outage, however many attempts to reconnect run into it."""
        self.trouble = trouble
        self._say_if_new(trouble, topic or trouble, self._complaints)

    def recover(self, news: str | None = None) -> None:
        """Signal is arriving. The news is passed on only if there was trouble."""
        if self.trouble is None:
            return
        self.trouble = None
        self._complaints.clear()
        if news:
            self._notify(news)

    def _say_if_new(self, message: str, topic: str, said: set[str]) -> None:
        if topic not in said and len(said) < MAX_TOPICS:
            said.add(topic)
            self._notify(message)
