"""`link_dependencies.py WHEEL FOLDER`: link what the wheel requires, and nothing else, from this environment.

That takes a moment, where installing torch again takes a minute. A dependency that is not declared stays missing.
"""

import sys
import zipfile
from collections.abc import Iterator
from importlib.metadata import Distribution, PathDistribution, distribution
from pathlib import Path

from packaging.requirements import Requirement


def required(by: Distribution, extras: set[str], seen: set[str]) -> Iterator[Distribution]:
    """What `by` needs with these extras, directly or not. `seen` holds the requirements that were followed."""
    for need in map(Requirement, by.requires or []):
        applies = need.marker is None or any(need.marker.evaluate({"extra": extra}) for extra in {"", *extras})
        if applies and str(need) not in seen:
            seen.add(str(need))
            yield (found := distribution(need.name))
            yield from required(found, need.extras, seen)


def main(wheel: str, folder: str) -> None:
    info = next(path for path in zipfile.Path(wheel).iterdir() if path.name.endswith(".dist-info"))
    places = {
        name: found.locate_file(name)
        for found in required(PathDistribution(info), set(), set())
        for name in {file.parts[0] for file in found.files or []} - {"..", "__pycache__"}
    }
    for name, place in places.items():
        Path(folder, name).symlink_to(str(place))


if __name__ == "__main__":
    main(*sys.argv[1:])
