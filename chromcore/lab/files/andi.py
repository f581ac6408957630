"""ANDI (AIA) chromatograms, which are netCDF 3 files."""

import io
import warnings

import numpy as np

from ...model.errors import InputError
from .channels import Channel, Trace

MAGIC = (b"CDF\x01", b"CDF\x02")


def channels(content: bytes) -> list[Channel]:
    from scipy.io import netcdf_file

    try:
        with warnings.catch_warnings(action="ignore"), netcdf_file(io.BytesIO(content), mmap=False) as file:
            y = np.array(file.variables["ordinate_values"].data, float)
            if "raw_data_retention" in file.variables:  # the times of a run that was sampled unevenly
                x = np.array(file.variables["raw_data_retention"].data, float).reshape(len(y))
            else:
                delay = file.variables.get("actual_delay_time")
                interval = float(file.variables["actual_sampling_interval"].data)
                x = (float(delay.data) if delay else 0) + interval * np.arange(len(y))
            name, x_unit, y_unit = (
                getattr(file, key, b"").decode("cp1252", "replace").strip("\0 ") or None
                for key in ("detector_name", "retention_unit", "detector_unit")
            )
            if y.ndim != 1 or not x[-1] > x[0]:
                raise ValueError("its times do not rise")
    except Exception as error:  # a damaged file fails in many ways
        raise InputError(
            f"this netCDF file is cut off or holds no ANDI chromatogram ({error!r}). Export it again."
        ) from None
    return [Channel(name, lambda: Trace(x, y, x_unit, y_unit))]
