"""What other packages add, through the entry-point groups `cbf_env.KIND`."""

import functools
from importlib import metadata


@functools.cache
def is_built_in(point: metadata.EntryPoint) -> bool:
    return point.dist is not None and point.dist.name.replace("_", "-") == "cbf-env"


@functools.cache
def plugins(kind: str) -> dict[str, metadata.EntryPoint]:
    points = sorted(metadata.entry_points(group=f"cbf_env.{kind}"), key=is_built_in)
    return {point.name: point for point in points}  # Ours come last, so none is shadowed.


def built_in_names() -> list[str]:
    return [name for name, point in plugins("schedulers").items() if is_built_in(point)]
