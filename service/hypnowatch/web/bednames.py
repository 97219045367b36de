"""A bed's name as a part of a route. It may hold a slash, or a line break, at which Starlette's ``path`` stops."""

from starlette.convertors import PathConvertor, register_url_convertor


class _AnyText(PathConvertor):
    regex = "(?s:.*)"


register_url_convertor("any_text", _AnyText())
BED_PATH = "/beds/{name:any_text}"
