"""results.gpkg."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from georel.errors import GeorelError
from georel.inputs.schema.settings import FORMAT
from georel.outputs.gis.qgis_styles import layer_styles
from georel.outputs.palette import swatches
from georel.results.columns import LAYERS
from georel.results.run import Run

VERSION = "1.2"  # QGIS 3.22 warns of anything newer than 1.3
SYNCING = "OGR_SQLITE_SYNCHRONOUS"


def layers_of(results: Run) -> dict[str, pd.DataFrame]:
    """Of the large layers of the profiles, only the first station's rows."""
    large = results.profile_layers
    layers = {name: large[name].of(slice(1)) if name in large else getattr(results, name) for name in LAYERS}
    return {name: layer for name, layer in layers.items() if layer is not None}


def write_geopackage(results: Run, path: Path) -> None:
    layers, crs = layers_of(results), results.sections.crs
    metadata = {"georel_format": str(FORMAT)}
    if overrides := results.context.project.overrides:
        metadata["georel_what_if"] = str(overrides)
    spelled_crs = f"EPSG:{code}" if (code := crs.to_epsg()) else crs.to_wkt("WKT1_GDAL")
    for name, layer in {**layers, "layer_styles": layer_styles(layers, swatches(results.summary))}.items():
        parts = results.profile_layers[name].parts() if name in results.profile_layers else [layer]
        geometry = LAYERS[name].geometry if name in LAYERS else None
        with _without_syncing(), _as_stream(layer, parts) as rows:
            pyogrio.write_arrow(
                rows,
                path,
                name,
                "GPKG",
                **({"geometry_name": "geometry", "geometry_type": geometry, "crs": spelled_crs} if geometry else {}),
                dataset_options={"VERSION": VERSION},
                dataset_metadata=metadata,
            )


@contextmanager
def _without_syncing() -> Iterator[None]:
    """SQLite would wait for the disk several times a layer. The file is synced once, when it is published."""
    before = pyogrio.get_gdal_config_option(SYNCING)
    pyogrio.set_gdal_config_options({SYNCING: False})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({SYNCING: before})


@contextmanager
def _as_stream(example: pd.DataFrame, parts: Iterable[pd.DataFrame]) -> Iterator[pa.RecordBatchReader]:
    """GDAL asks for each part in turn. It would report an error in making one as its own, so that is kept for later."""
    # A column of text without any value has no type of its own.
    fields = (field.with_type(pa.string()) if field.type == pa.null() else field for field in _as_arrow(example).schema)
    schema, errors = pa.schema(fields), list[BaseException]()

    def batches() -> Iterator[pa.RecordBatch]:
        try:
            for part in parts:
                yield from _as_arrow(part).cast(schema).to_batches()
        except (Exception, KeyboardInterrupt) as error:
            errors.append(error)

    yield pa.RecordBatchReader.from_batches(schema, batches())
    if errors:
        raise errors[0]


def _as_arrow(layer: pd.DataFrame) -> pa.Table:
    columns = {name: pa.array(layer[name], from_pandas=True) for name in layer.columns if name != "geometry"}
    if isinstance(layer, gpd.GeoDataFrame):
        columns["geometry"] = pa.array(shapely.to_wkb(layer.geometry.to_numpy(), flavor="iso"), pa.binary())
    return pa.table(columns)


def read_geopackage(path: Path) -> dict[str, gpd.GeoDataFrame | pd.DataFrame]:
    if not path.exists():
        raise GeorelError(f"{path}: there are no results yet. Make them with `georel run`.")
    try:
        present = pyogrio.list_layers(path)[:, 0]
        return {name: pyogrio.read_dataframe(path, layer=name) for name in LAYERS if name in present}
    except (DataSourceError, DataLayerError) as error:
        raise GeorelError(f"{path}: cannot be read ({error}). Make it anew with `georel run`.") from None
