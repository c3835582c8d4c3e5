"""NetCDF files of MCMC draws, as ArviZ saves them. xarray reads them."""

from typing import Any, BinaryIO

from quantest.errors import SourceError
from quantest.reading.byte_stream import ByteStream
from quantest.reading.context import FormatContext
from quantest.reading.rows import FormatItems
from quantest.reading.values import chains

_OTHER_DATA_HINT = "Save other data as CSV, Parquet or .npy."


def read_batches(stream: ByteStream, context: FormatContext) -> FormatItems:
    """Yield the draws as rows, with each chain a replication."""
    try:
        with stream.open_seekable() as file, _open_posterior(file) as dataset:
            if chains.find_posterior(dataset) is None:
                raise SourceError(
                    f"{stream.label} has the dimensions {dict(dataset.sizes)}, and no group "
                    f"'posterior' with 'chain' and 'draw'. {_OTHER_DATA_HINT}"
                )
            yield from chains.read_labelled_chains(dataset, context)
    except (ImportError, OSError, ValueError, TypeError, KeyError, IndexError) as error:
        raise SourceError(
            f"{stream.label} is an HDF5 or NetCDF file that cannot be read: {error!s:.100}\n"
            f"MCMC draws in NetCDF need: pip install xarray 'h5netcdf[h5py]'. {_OTHER_DATA_HINT}"
        ) from None


def _open_posterior(file: BinaryIO) -> Any:
    """Open the group that holds the draws, or else the whole file."""
    import xarray

    def open_group(group: str | None) -> Any:
        file.seek(0)
        # netCDF4 opens only paths. A temporary copy has none, and its name is a number.
        target = file.name if isinstance(file.name, str) else file
        return xarray.open_dataset(target, group=group, decode_times=False)

    try:
        return open_group("posterior")
    except OSError, ValueError, KeyError:
        return open_group(None)
