"""Distinct peers: keys are counted in pairs with a second field, and ranked by how many pairs they have."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from sketchcs.base.errors import UsageError
from sketchcs.base.options import one_or_many, option
from sketchcs.keys.schema import KeySchema, Part


class Peers(NamedTuple):
    key: str
    field: str
    pair_key: str  # what the sketch counts

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Peers | None:
        key, field = (",".join(map(str, one_or_many(keywords.get(name)))) for name in ("key", "distinct"))
        if not field:
            return None
        if keywords.get("group") is not None:
            raise UsageError(
                f"{option('distinct')} tells addresses apart, and {option('group')} would name them all: "
                "leave one out, or count by a prefix such as srcip/24"
            )
        of_field = KeySchema.parse(field)
        key = key or ("client" if of_field is None else "srcip" if "dst" in of_field.by_column else "dstip")
        of_key = KeySchema.parse(key)
        if of_key and of_field:
            own, both = _names_of(of_key), _names_of(of_key, of_field)
        else:
            own = [name.strip() for name in key.split(",")]
            both = list(dict.fromkeys([*own, *(name.strip() for name in field.split(","))]))
        if both == own:
            raise UsageError(f"each key has only one {field}: give {option('distinct')} another field")
        return cls(key, field, ",".join(both))

    @property
    def key_in_pair(self) -> str:
        """A column's number is that of the input. In the pair, the key's columns come first."""
        names = [name.strip() for name in self.key.split(",")]
        return ",".join(str(at + 1) if name.isdigit() else name for at, name in enumerate(names))


def _names_of(*schemas: KeySchema) -> list[str]:
    """Every field of these keys, with the longest prefix that any of them has."""
    if any(schema.is_either_end for schema in schemas):
        raise UsageError(f"{option('distinct')} needs to know the ends apart: give srcip or dstip, not ip")
    parts: dict[str, Part] = {}
    for part in (part for schema in schemas for part in schema.parts):
        known = parts.get(part.name, part).prefix
        parts[part.name] = Part(part.name, (max(known[0], part.prefix[0]), max(known[1], part.prefix[1])))
    return list(map(str, parts.values()))
