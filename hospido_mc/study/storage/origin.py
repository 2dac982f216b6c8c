"""A result's origin: the seed, design draws and random streams that a whole folder shares."""

from collections.abc import Mapping
from typing import Any

from hospido_mc.io.installation import STREAMS

Origin = Mapping[str, Any]  # a manifest is one too

# Under `code`, release 1.0.0 stored one hash of its source and the streams together.
_KNOWN_CODES = {"4b8aaff6518916de": "streams-ed676a4824a57972"}


def origin_of(manifest: Origin) -> dict[str, Any]:
    """Return the seed, design draws and random numbers that a study's stored files record."""
    return {key: manifest[key] for key in ("seed", "design_draws", "code")}


def streams_of(origin: Origin) -> str:
    """Return the fingerprint of an origin's random numbers, or the old hash that hides it."""
    code: str = origin["code"]
    return _KNOWN_CODES.get(code, code)


def hides_streams(origin: Origin) -> bool:
    """Say whether only recomputing a replication can tell if its random numbers are today's."""
    return not streams_of(origin).startswith(STREAMS)


def describe_difference(origin: Origin, manifest: Origin) -> str | None:
    """Say why results of this origin cannot join the manifest's, or return None if they can."""
    for key in ("seed", "design_draws"):
        if origin[key] != manifest[key]:
            return f"made with {key} {origin[key]}, not {manifest[key]}"
    if streams_of(origin) in (streams_of(manifest), *manifest.get("checked_codes", ())):
        return None
    if hides_streams(origin) or hides_streams(manifest):
        return "made by another version of the numerical code"
    return "made with another version of numpy, whose random numbers differ"
