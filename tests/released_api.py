"""Functions and classes as plain data, so that a release's can be stored and compared."""

import inspect

_LITERALS = (bool, int, float, str, tuple, type(None))


def described(thing):
    """The parameters of a callable, and those of a class's public members."""
    found = {}
    if inspect.isfunction(thing) or inspect.ismethod(thing) or _is_our_class(thing):
        found["parameters"] = list(map(_parameter, inspect.signature(thing).parameters.values()))
    if _is_our_class(thing):
        ours = (base for base in thing.__mro__ if _is_our_class(base))
        names = sorted({name for base in ours for name in vars(base) if not name.startswith("_")})
        found["members"] = {name: described(getattr(thing, name)) for name in names}
    return found


def breaks(old, new):
    """How code written against the description ``old`` could fail on ``new``."""
    if "parameters" in old:
        yield from _broken_calls(old["parameters"], new.get("parameters", []))
    for name, member in old.get("members", {}).items():
        if name not in new.get("members", {}):
            yield f"{name} is gone"
        else:
            yield from (f"{name}: {fault}" for fault in breaks(member, new["members"][name]))


def _broken_calls(old, new):
    by_name = {parameter[0]: (place, parameter) for place, parameter in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in by_name:
            yield f"the argument {name} is gone"
            continue
        now, (_, kind_now, default_now) = by_name[name]
        if kind == "POSITIONAL_OR_KEYWORD" and (now, kind_now) != (place, kind):
            yield f"the argument {name} has moved"
        if default not in ("required", default_now):
            yield f"the default of {name} was {default}, and is {default_now}"
    known = {parameter[0] for parameter in old}
    for name, kind, default in new:
        if name not in known and default == "required" and not kind.startswith("VAR"):
            yield f"the new argument {name} is required"


def _parameter(parameter):
    default = parameter.default
    shown = repr(default) if isinstance(default, _LITERALS) else "some"
    required = default is inspect.Parameter.empty
    return [parameter.name, parameter.kind.name, "required" if required else shown]


def _is_our_class(thing):
    return (
        inspect.isclass(thing)
        and thing.__module__.startswith("refinable")
        and not issubclass(thing, Exception)
    )
