"""Finding a record's keys among the other variables of a workspace, so that no limit is passed over unseen."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from difflib import SequenceMatcher
from itertools import permutations

from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.array_files import ArrayFile
from wpmec_gym.files.formats import listing
from wpmec_gym.files.table import plain

_SYNONYMS = {"maximum": "max", "tx": "transmit"}


def _key(name: str) -> str:
    return name.rpartition(".")[2]


def _prefix(file: ArrayFile, keys: Sequence[str], variable: str | None) -> str | None:
    """What comes before the keys: nothing at the file's top, or a struct's name. None if they are scattered."""
    if variable is None and all(key in file.names for key in keys):
        return ""
    names = file.listed()
    structs = list(dict.fromkeys(name.rpartition(".")[0] for name in names if "." in name))
    whole = [struct for struct in structs if all(f"{struct}.{key}" in names for key in keys)]
    if variable is not None and variable not in structs:
        raise InputError(f"{file.path}: variable is {variable!r}, but the structs are {listing(structs)}")
    if variable is None and len(whole) > 1:
        raise InputError(f"{file.path} holds {listing(whole)}: set variable to one of them, or save one alone")
    return f"{variable or whole[0]}." if variable or whole else None


def _split(file: ArrayFile, keys: Sequence[str], variable: str | None) -> tuple[list[str], list[str]]:
    """The names that stand with the record, and the others that belong to no other record."""
    prefix, names = _prefix(file, keys, variable), file.names
    with suppress(InputError):  # A record at the top needs no struct to be readable.
        names = file.listed()
    if prefix is None:
        return names, []
    places = {name: name.removesuffix(_key(name)) for name in names}
    records = {place for place in places.values() if all(place + key in places for key in keys)}
    own = [name for name, place in places.items() if place in (prefix, f"{prefix}limits.")]
    return own, [name for name, place in places.items() if place.removesuffix("limits.") not in records]


def locate(file: ArrayFile, keys: Sequence[str], optional: Sequence[str], variable: str | None) -> dict[str, str]:
    """The file's name for each key that it has. The keys are at its top, in one struct, or else each found once."""
    own, found = _split(file, keys, variable)[0], {}
    for key in (*keys, *optional):
        places = [name for name in own if _key(name) == key]
        if len(places) > 1:
            raise InputError(f"{file.path} has {key} more than once, as {listing(places)}: keep one")
        if places:
            found[key] = places[0]
    return {key: key for key in {"format_version"} & {*optional} & {*file.names}} | found


def _words(name: str) -> list[str]:
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name).lower())
    return [_SYNONYMS.get(word, word) for word in words]


def _misspells(name: str, limit: str) -> bool:
    """A slip, another case or order, or shortened words. ``beam_power`` and ``fdma`` are none of these."""

    def alike(word: str, right: str) -> bool:
        return (len(word) > 2 and right.startswith(word)) or SequenceMatcher(None, word, right).ratio() >= 0.75

    words, rights = _words(name), limit.split("_")
    if len(words) == len(rights) > 1 and any(all(map(alike, order, rights)) for order in permutations(words)):
        return True
    typed, right = plain(name), plain(limit)
    return abs(len(typed) - len(right)) < 2 and SequenceMatcher(None, typed, right).ratio() >= 0.9


def _hints_at(name: str, limit: str) -> bool:
    """As ``deadline`` and ``max_power`` do."""
    words = set(_words(name))
    return words < set(limit.split("_")) and bool(
        words & {"deadline", "saturation", "duplex", "circuit"} or {"max"} < words
    )


def check_optional_names(
    file: ArrayFile, keys: Sequence[str], optional: Sequence[str], variable: str | None, sizes: Sequence[int]
) -> None:
    """Refuse a misspelt optional key of one of ``sizes``, and warn of what may be meant as one but is not read."""
    own, others = _split(file, keys, variable)
    unset, kind = [key for key in optional if key not in map(_key, own)], "limit" if "downlink" in keys else "key"

    def fits(name: str) -> bool:
        with suppress(InputError):
            return file.load(name)[name].size in sizes
        return False

    for name in (name for name in own if _key(name) not in (*keys, *optional)):
        for key in unset:
            if _misspells(_key(name), key) and fits(name):
                raise InputError(f"{file.path}: unknown {kind} {name!r}: did you mean {key!r}? If not, rename it")
        if (meant := [key for key in unset if _hints_at(_key(name), key)]) and fits(name):
            warnings.warn(f"{file.path}: {name} is ignored: as a {kind}, name it {' or '.join(meant)}", stacklevel=3)
    for name in (name for name in others if _key(name) in unset):
        warnings.warn(f"{file.path}: {name} is ignored: as a {kind}, save it beside {keys[0]}", stacklevel=3)
