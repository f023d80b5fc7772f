"""Declares the names under which types and their fields are stored, apart from their names in Python.

    @stored("Watch", "limits penalty_periods", apart=True)
    @dataclass(frozen=True)
    class Monitored:
        limits: Ints
        periods: Ints = field(metadata=stored_as("penalty_periods"))

The class may be renamed and its fields reordered freely. A field that is renamed without `stored_as` stops the import,
so no edit of a Python name changes a stored byte.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sized
from dataclasses import MISSING, dataclass
from typing import Any, TypeVar

import numpy as np

Class = TypeVar("Class", bound=type)

ADDED_LATER: dict[str, object] = {"added_later": True}
"""This metadata marks a dataclass field that is not serialised at its default, so that old records keep their hash."""


def stored_as(name: str) -> dict[str, object]:
    """Return dataclass field metadata that makes the field serialise under `name` instead of its Python name.

    It can be combined with other metadata by `|`.
    """
    return {"stored_as": name}


@dataclass(frozen=True)
class StoredField:
    """This describes how one dataclass field is serialised: under `name`, whereas its Python name is `attribute`."""

    name: str
    attribute: str
    added_later: bool
    default: object
    """This is the field's default value, or `MISSING` if every stored record must have the field."""

    def is_written(self, value: object) -> bool:
        """Say whether to serialise this value. A field that a later release added is omitted at its default."""
        return not (self.added_later and _is_default(value, self.default))


@dataclass(frozen=True)
class StoredType:
    """This describes how a dataclass is serialised: its stored name and its fields, as `@stored` declared them."""

    name: str
    fields: tuple[StoredField, ...]
    """These describe the dataclass's fields, in the order in which they are serialised."""
    apart: bool = False
    retired: frozenset[str] = frozenset()
    unlisted: tuple[str, ...] = ()
    """These are the dataclass's fields that its `@stored` decorator does not list.

    Renaming one would change what is stored, so a test allows none.
    """


_TYPES: dict[type, StoredType] = {}


def stored(name: str, fields: str, *, apart: bool = False, retired: str = "") -> Callable[[Class], Class]:
    """Return a class decorator that fixes the names under which a dataclass and its fields are serialised.

    `fields` lists the field names in writing order, separated by spaces. `retired` lists old names to ignore.
    With `apart`, each instance is stored separately under its own hash, so duplicates are stored only once.
    If the class also has `eq=False`, an instance's serialised bytes are cached.
    """

    def declare(kind: Class) -> Class:
        own = {field.name: field for field in _fields_of(kind)}
        listed = fields.split()
        if absent := [each for each in listed if each not in own]:
            raise TypeError(
                f"{kind.__name__} has no field that is stored as '{absent[0]}': give the renamed field "
                f"metadata=stored_as('{absent[0]}'), or move the name to `retired`"
            )
        unlisted = [field for field in own.values() if field.name not in listed]
        if unmarked := [field.name for field in unlisted if not field.added_later]:
            raise TypeError(
                f"{kind.__name__}.{unmarked[0]} is not in its @stored list; "
                "a field that a released type gains also needs a default and metadata=ADDED_LATER"
            )
        ordered = (*(own[each] for each in listed), *unlisted)
        _TYPES[kind] = StoredType(
            name, ordered, apart, frozenset(retired.split()), tuple(field.name for field in unlisted)
        )
        return kind

    return declare


def stored_type(kind: type) -> StoredType:
    """Return the names under which a dataclass and its fields are serialised.

    They are its Python names, unless the `@stored` decorator has declared others.
    """
    if kind not in _TYPES:
        own = _fields_of(kind)
        _TYPES[kind] = StoredType(kind.__name__, own, unlisted=tuple(field.name for field in own))
    return _TYPES[kind]


def is_apart(kind: object) -> bool:
    """Say whether records of this type are stored separately under their own hash, and not inline in their parent."""
    return isinstance(kind, type) and kind in _TYPES and _TYPES[kind].apart


def to_stored(value: object) -> dict[str, Any]:
    """Return a dataclass's field values by their serialised names, for writing.

    A field that was added in a later release is left out while it has its default, so old records keep their hash.
    """
    held = ((field, getattr(value, field.attribute)) for field in stored_type(type(value)).fields)
    return {field.name: item for field, item in held if field.is_written(item)}


def from_stored(kind: type[Any], values: Mapping[str, Any]) -> Any:
    """Build a record of type `kind` from values by their stored names. Missing fields take their defaults."""
    return kind(**{field.attribute: values[field.name] for field in stored_type(kind).fields if field.name in values})


def _fields_of(kind: type) -> tuple[StoredField, ...]:
    """Return the serialised name, the Python name and the default of each field of a dataclass, in declared order."""
    return tuple(
        StoredField(
            name=field.metadata.get("stored_as", field.name),
            attribute=field.name,
            added_later=field.metadata.get("added_later", False),
            default=field.default if field.default_factory is MISSING else field.default_factory(),
        )
        for field in dataclasses.fields(kind)
    )


def _is_default(value: object, default: object) -> bool:
    if value is None or default is None:
        return value is default
    if isinstance(default, np.ndarray):
        return isinstance(value, np.ndarray) and np.array_equal(value, default)
    if isinstance(default, Sized) and isinstance(value, Sized) and not len(default):
        return not len(value)
    return bool(value == default)
