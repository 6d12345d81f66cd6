"""Write and read the layers of a GeoPackage."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from geo.arrays import Shapes
from geo.errors import MapDataError

# GeoPackage's own columns, and the one that geopandas gives the shapes.
_RESERVED = ("fid", "geom", "geometry")


@dataclass(frozen=True)
class Layer:
    """Rows and, if the study has coordinates, their shapes. The kind is declared, as a layer may be empty."""

    table: pd.DataFrame
    kind: str | None = None  # "Point" or "LineString"
    shapes: Shapes | None = None

    def frame(self) -> pd.DataFrame:
        """A GeoDataFrame, or a plain DataFrame where there are no coordinates."""
        table = self.table.reset_index(drop=True)
        table.columns = distinct_names(map(str, table.columns))
        numbers = table.select_dtypes("float").columns
        table[numbers] = table[numbers].replace([np.inf, -np.inf], np.nan)
        return table if self.shapes is None else gpd.GeoDataFrame(table, geometry=self.shapes, crs=4326)


def distinct_names(names: Iterable[str], taken: Iterable[str] = _RESERVED) -> list[str]:
    """Number the names that clash, since SQLite ignores letter case."""
    used = {name.casefold() for name in taken}
    result = []
    for name in names:
        name = name or "column"
        free, number = name, 1
        while free.casefold() in used:
            number += 1
            free = f"{name}_{number}"
        used.add(free.casefold())
        result.append(free)
    return result


def write_geopackage(path: Path, layers: Mapping[str, Layer]) -> None:
    """Write a new file. Raises OSError if the disk refuses."""
    try:
        for name, layer in layers.items():
            pyogrio.write_dataframe(
                layer.frame(),
                path,
                layer=name,
                driver="GPKG",
                geometry_type=None if layer.shapes is None else layer.kind,
                # Older GDAL and QGIS releases warn of version 1.4.
                dataset_options={"VERSION": "1.2"},
            )
    except (DataSourceError, DataLayerError) as error:
        raise OSError(str(error)) from error


def read_geopackage(path: Path, names: Iterable[str] | None = None) -> dict[str, pd.DataFrame]:
    """The named layers that the file has, or all of them."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            present = [str(name) for name, _ in pyogrio.list_layers(path)]
            wanted = present if names is None else [name for name in names if name in present]
            return {name: pyogrio.read_dataframe(path, layer=name) for name in wanted}
    except (DataSourceError, DataLayerError) as error:
        raise MapDataError(f"{path} cannot be read ({error}). Run the study again.") from error
