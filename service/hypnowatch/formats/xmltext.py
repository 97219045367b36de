"""XML from other people's files, parsed within limits."""

import re
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from hypnowatch.errors import InputError
from hypnowatch.formats import textfile

MAX_BYTES = 20_000_000
MAX_DEPTH = 64
MAX_ELEMENTS = 1_000_000


class _LimitedTreeBuilder(TreeBuilder):
    def __init__(self, where: str) -> None:
        super().__init__()
        self._where = where
        self._depth = 0
        self._count = 0

    def start(self, tag: str, attrs: dict[str, str], /) -> Element:
        self._depth += 1
        self._count += 1
        if self._depth > MAX_DEPTH or self._count > MAX_ELEMENTS:
            raise InputError(
                f"The XML of {self._where} is nested more than {MAX_DEPTH} deep or has more than {MAX_ELEMENTS:,} "
                "elements, so it is damaged. Export it again."
            )
        return super().start(tag.rpartition("}")[2].lower(), {name.lower(): value for name, value in attrs.items()})

    def end(self, tag: str, /) -> Element:
        self._depth -= 1
        return super().end(tag.rpartition("}")[2].lower())


def parse_xml(data: bytes, *, where: str) -> Element:
    """Tags and the names of attributes come in lower case, and tags without their namespace."""
    if len(data) > MAX_BYTES:
        raise InputError(f"The XML of {where} is over {MAX_BYTES // 10**6} MB. Export it with fewer events.")
    # Editors save in another encoding and leave the declaration as it was, so the bytes decide.
    text = re.sub(r"(?i)\A\s*<\?xml[^>]*>", "", textfile.decode(data))
    parser = DefusedXMLParser(target=_LimitedTreeBuilder(where))
    try:
        parser.feed(text)
        root: Element = parser.close()
    except ParseError as error:
        raise InputError(f"The XML of {where} is damaged ({error}). Export it again.") from None
    except DefusedXmlException:
        raise InputError(f"The XML of {where} defines entities, which are not read. Remove its DOCTYPE.") from None
    return root
