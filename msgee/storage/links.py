"""A link from statsmodels, by the name of its class and its parameter."""

from __future__ import annotations

from typing import Any

from msgee.errors import MsgeeError

_PARAMETERS = {"Power": "power", "NegativeBinomial": "alpha"}


def store_link(link: Any) -> str | dict[str, Any]:
    if isinstance(link, str):
        return link
    from statsmodels.genmod.families import links

    name = type(link).__name__
    if getattr(links, name, None) is not type(link) or name == "CDFLink":
        raise MsgeeError(
            f"A fit with this {name} link cannot be saved: the file holds no code, so the link "
            "must be one of statsmodels' own, and not made from a distribution."
        )
    parameters = [float(getattr(link, _PARAMETERS[name]))] if name in _PARAMETERS else []
    return {"statsmodels": name, "parameters": parameters}


def read_link(stored: str | dict[str, Any]) -> Any:
    if isinstance(stored, str):
        return stored
    from statsmodels.genmod.families import links

    if not issubclass(kind := getattr(links, stored["statsmodels"]), links.Link):
        raise ValueError(f"{stored['statsmodels']!r} is no link")
    return kind(*map(float, stored["parameters"]))
