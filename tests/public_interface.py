"""The public names with their arguments, and the command's flags. `tests.stored_models` writes them."""

import contextlib
import inspect
import io
import re

import numpy as np

import penalpath
from penalpath import cli, explore


def _is_ours(value):
    return (getattr(value, "__module__", None) or "").startswith("penalpath")


def _arguments(function):
    """Each argument's name, its kind, and its default as text or None."""
    return [
        [name, argument.kind.name, None if argument.default is argument.empty else repr(argument.default)]
        for name, argument in inspect.signature(function).parameters.items()
        if name != "self"
    ]


def _members(cls):
    """The public methods, properties and fields that our own classes give it. Only a method has arguments."""
    members = dict.fromkeys(name for name in getattr(cls, "__dataclass_fields__", ()) if not name.startswith("_"))
    for base in filter(_is_ours, reversed(cls.__mro__)):
        for name, member in vars(base).items():
            if not name.startswith("_") and not name.startswith("set_"):
                member = getattr(member, "fn", member)  # a method that exists only under some arguments
                members[name] = _arguments(member) if inspect.isfunction(member) else None
    return members


def _flags():
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        cli.main(["--help"])
    return re.findall(r"^  (?:-\w, )?(--[\w-]+)", text.getvalue(), re.MULTILINE)


def public_interface():
    public = {name: getattr(penalpath, name) for name in penalpath.__all__}
    for module in penalpath.datasets, penalpath.simulate, explore:
        public |= {f"{module.__name__.split('.')[1]}.{name}": getattr(module, name) for name in module.__all__}
    fitted = penalpath.GammaLasso(cv=2, lambdas=0).fit(np.eye(4, 1), np.arange(4))
    public |= {"path_": type(fitted.path_), "cv_": type(fitted.cv_)}

    interface = dict.fromkeys(_flags())
    for name, value in public.items():
        is_called = inspect.isfunction(value) or hasattr(value, "get_params")
        interface[name] = _arguments(value) if is_called else None
        if inspect.isclass(value):
            interface |= {f"{name}.{member}": arguments for member, arguments in _members(value).items()}
    return interface
