"""Gives the API reference the signatures of attrs classes, which exist only at run time."""

import inspect
import pkgutil

import attrs
import griffe


class AttrsSignatures(griffe.Extension):
    def on_class_members(self, *, cls, **_):
        if "__init__" in cls.members or not cls.decorators or not cls.parent.is_module:
            return
        live = pkgutil.resolve_name(cls.path)
        if not attrs.has(live):
            return
        parameters = griffe.Parameters(griffe.Parameter("self"))
        for field in sorted(attrs.fields(live), key=lambda field: field.kw_only):
            if field.init and not field.name.startswith("_"):
                parameters.add(_parameter(field, cls))
        cls.set_member("__init__", griffe.Function("__init__", parameters=parameters, parent=cls))


def _parameter(field, cls):
    kinds, default = griffe.ParameterKind, field.default
    if default is attrs.NOTHING:
        default = None
    elif isinstance(default, attrs.Factory):
        default = "..."
    else:
        default = default.__name__ if inspect.isfunction(default) else repr(default)
    return griffe.Parameter(
        field.alias,
        annotation=getattr(cls.members.get(field.name), "annotation", None),
        kind=kinds.keyword_only if field.kw_only else kinds.positional_or_keyword,
        default=default,
    )
