"""Publishes, rebuilds and rolls back on a mock of GitHub that shares no code with this repository.

Usage: publish_to_github.py SMALTI SOURCE, with the folder of `mock_github` on PYTHONPATH.
"""

import importlib
import json
import subprocess
import sys
from typing import Any

MOSAIC = "github://owner/maps/tiles/map.mosaic.json"
MISHAPS = {2: "starter", 4: "lost-reply", 6: "rate-limit"}


def check(smalti: str, source: str, *, private: bool) -> None:
    mock = importlib.import_module("mock_github")
    with mock.GitHub(private=private, faults=MISHAPS, page_size=4) as hub:

        def run(*arguments: str) -> dict[str, Any]:
            done = subprocess.run(
                [smalti, *arguments, "--json"], env=hub.env, stdout=subprocess.PIPE, check=True
            )
            return dict(json.loads(done.stdout))

        slice_source = ["slice", source, "-o", MOSAIC, "--size-limit", "512K"]
        first = run(*slice_source, "--max-zoom", "6")
        second = run(*slice_source)
        assert second["slices_reused"] == len(first["slices"]) and second["slices_written"] > 0, (
            second
        )
        assert hub.names() == sorted(
            ["map.mosaic.json", *(entry["name"] for entry in second["slices"])]
        )
        run("verify", MOSAIC, "--against", source)
        assert run("rollback", MOSAIC)["tiles"] == first["tiles"]
        run("verify", MOSAIC, "--against", source)
        assert not hub.offences, hub.offences
        print(
            f"private: {private}; {len(second['slices'])} slices; {hub.api_calls} calls to the API"
        )


if __name__ == "__main__":
    for is_private in (False, True):
        check(sys.argv[1], sys.argv[2], private=is_private)
