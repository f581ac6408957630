"""ANDI (AIA) chromatograms, which are netCDF 3 files."""

import io
import warnings
from typing import Any

import numpy as np

from ...base.checks import Array
from ...base.errors import InputError, warn
from .channels import Channel, Trace

MAGIC = (b"CDF\x01", b"CDF\x02")


def channels(content: bytes, encoding: str) -> list[Channel]:
    from scipy.io import netcdf_file

    try:
        with (
            warnings.catch_warnings(action="ignore", category=RuntimeWarning),
            netcdf_file(io.BytesIO(content), mmap=False) as file,
        ):
            if "ordinate_values" not in file.variables and "total_intensity" in file.variables:
                return [_total_ion_current(file)]
            y = _values(file, "ordinate_values")
            name, *units = (_text(file, key, encoding) for key in ("detector_name", "retention_unit", "detector_unit"))
            trace = _trace(_times(file, len(y)), y, *units)
            return [Channel(name, lambda: trace)]
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in many ways
        raise InputError(
            f"this netCDF file is cut off or holds no ANDI chromatogram ({error!r}). Export it again."
        ) from None


def _text(owner: Any, attribute: str, encoding: str = "cp1252") -> str | None:
    return getattr(owner, attribute, b"").decode(encoding, "replace").strip("\0 ") or None


def _values(file: Any, name: str) -> Array:
    """NaN for what was never written: netCDF's own fill value, the variable's, or the standard's -9999."""
    variable = file.variables[name]
    values = np.array(variable.data, float)
    unwritten = (np.abs(values) > 9e36) | np.isin(values, [getattr(variable, "_FillValue", np.nan)])
    if name != "ordinate_values":
        unwritten |= values == -9999
    if variable.data.dtype.kind == "i":
        unwritten |= values == np.iinfo(variable.data.dtype).min + 1
    return np.where(unwritten, np.nan, values)


def _times(file: Any, count: int) -> Array:
    uniform = (_text(file.variables["ordinate_values"], "uniform_sampling_flag") or "").upper()
    listed = _values(file, "raw_data_retention") if "raw_data_retention" in file.variables else np.array(np.nan)
    interval, delay = (
        float(_values(file, name).reshape(())) if name in file.variables else np.nan
        for name in ("actual_sampling_interval", "actual_delay_time")
    )
    if uniform == "N" or (not np.isnan(listed).all() and not (uniform == "Y" and interval > 0)):
        if np.isnan(listed).all():
            raise InputError("the file says that its sampling is not uniform, but lists no times. Export it again.")
        return listed.reshape(count)
    if not interval > 0:
        raise InputError("the file holds no sampling interval and no times, so its times are unknown. Export it again.")
    return np.nan_to_num(delay) + interval * np.arange(count)


def _total_ion_current(file: Any) -> Channel:
    x, y = _values(file, "scan_acquisition_time"), _values(file, "total_intensity")
    x_unit = _text(file.variables["scan_acquisition_time"], "units") or "seconds"  # as the standard has it
    trace = _trace(x, y, x_unit, _text(file.variables["total_intensity"], "units"))
    return Channel("TIC", lambda: trace)


def _trace(x: Array, y: Array, x_unit: str | None, y_unit: str | None) -> Trace:
    if y.ndim != 1 or x.shape != y.shape:
        raise ValueError("its signal is no list of values, one for each time")
    if (np.isnan(x) & ~np.isnan(y)).any():
        raise InputError(
            f"point {np.argmax(np.isnan(x) & ~np.isnan(y)) + 1} has a signal but no time. Export it again."
        )
    x, y = x[~np.isnan(x)], y[~np.isnan(x)]
    if (falls := x[1:] < x[:-1]).any():
        raise InputError(f"the time falls from {x[falls.argmax()]:g} to {x[falls.argmax() + 1]:g}. Export it again.")
    if len(x) > 1 and x[-1] == x[0]:
        raise InputError("its times do not rise. Export it again.")
    if 0 < (lost := np.isnan(y).sum()) < len(y):
        warn(UserWarning(f"{lost} points were never written, and are NaN; the first is at {x[np.isnan(y)][0]:g}."))
    return Trace(x, y, x_unit, y_unit)
