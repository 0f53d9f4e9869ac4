"""Holds a MosaicJSON against cogeo-mosaic's own: compare_mosaics.py SMALTI MOSAIC GEOTIFF..."""

import subprocess
import sys

import morecantile
from cogeo_mosaic.backends import MosaicBackend
from cogeo_mosaic.backends.memory import MemoryBackend
from cogeo_mosaic.mosaic import MosaicJSON

GRID = morecantile.tms.get("WebMercatorQuad")


def compare(smalti: str, path: str, *geotiffs: str) -> None:
    expected = MosaicJSON.from_urls(list(geotiffs), quiet=True)
    with MosaicBackend(path) as ours, MemoryBackend(mosaic_def=expected) as theirs:
        for key in ("minzoom", "maxzoom", "tiles"):
            found, wanted = getattr(ours.mosaic_def, key), getattr(expected, key)
            assert found == wanted, f"{key} is {found}, not {wanted}"

        quadkeys = sorted(expected.tiles)
        for quadkey in quadkeys[:: len(quadkeys) // 4 + 1]:
            for sample in (quadkey[:-2], quadkey, quadkey + "12"):
                x, y, z = GRID.quadkey_to_tile(sample)
                command = [smalti, "cog", "assets", path, str(z), str(x), str(y)]
                found = subprocess.check_output(command, text=True).splitlines()
                wanted = theirs.assets_for_tile(x, y, z)
                # Above the index's zoom, the two visit quadkeys in different orders.
                if len(sample) < len(quadkey):
                    found, wanted = sorted(found), sorted(wanted)
                assert found == wanted, f"{z}/{x}/{y} has {found}, not {wanted}"


if __name__ == "__main__":
    compare(*sys.argv[1:])
