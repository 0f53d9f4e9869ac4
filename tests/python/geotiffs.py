"""Writes GeoTIFFs: geotiffs.py NAME:EPSG:LON:LAT[:bigtiff|palette]...

Each has 1024 x 768 pixels of about 30 m. EPSG 0 gives one with no georeference.
"""

import sys
from typing import Any

import rasterio  # type: ignore[import-untyped]
from rasterio.crs import CRS  # type: ignore[import-untyped]
from rasterio.transform import from_origin  # type: ignore[import-untyped]
from rasterio.warp import transform  # type: ignore[import-untyped]


def georeference(epsg: int, lon: float, lat: float) -> dict[str, Any]:
    if epsg == 0:
        return {}
    crs = CRS.from_epsg(epsg)
    (west,), (north,) = transform("EPSG:4326", crs, [lon], [lat])
    pixel = 0.0003 if crs.is_geographic else 30
    return {"crs": crs, "transform": from_origin(west, north, pixel, pixel)}


def write(name: str, epsg: str, lon: str, lat: str, kind: str = "classic") -> None:
    with rasterio.open(
        name,
        "w",
        driver="GTiff",
        width=1024,
        height=768,
        count=1,
        dtype="uint8",
        tiled=True,
        sparse_ok=True,
        bigtiff="yes" if kind == "bigtiff" else "no",
        **georeference(int(epsg), float(lon), float(lat)),
    ) as image:
        if kind == "palette":
            image.write_colormap(1, {0: (0, 0, 0, 255), 1: (10, 120, 250, 255)})


if __name__ == "__main__":
    for description in sys.argv[1:]:
        write(*description.split(":"))
