"""Read ANDI (AIA) chromatograms, which are netCDF 3 files with standard names for their variables."""

import io
import warnings
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from ...base.checks import Array
from ...base.errors import InputError, warn
from .channels import Channel, Trace

NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02")  # the first bytes of a netCDF 3 file
# The variables that hold the times and the signal. A mass spectrometer's times are in seconds by the standard.
_DETECTOR = "raw_data_retention", "ordinate_values"
_MASS_SPECTROMETER = "scan_acquisition_time", "total_intensity"


def read_andi(content: bytes, encoding: str | None) -> Channel:
    """Return the file's one channel: a detector's trace, or a mass spectrometer's total ion current."""
    try:
        with warnings.catch_warnings(action="ignore"), netcdf_file(io.BytesIO(content), mmap=False) as file:
            is_ms = "ordinate_values" not in file.variables and "total_intensity" in file.variables
            times, signal = _MASS_SPECTROMETER if is_ms else _DETECTOR
            y = _read_variable(file, signal)
            x = _read_variable(file, times) if is_ms else _read_times(file, len(y))
            x_unit = _find_unit(file, "retention", times, encoding) or ("seconds" if is_ms else None)
            y_unit = _find_unit(file, "detector", signal, encoding)
            name = "TIC" if is_ms else _read_attribute(file, "detector_name", encoding)
            if y.ndim != 1 or x.shape != y.shape:
                raise ValueError("its signal is no list of values, one for each time")
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in many ways
        message = f"this netCDF file is cut off or holds no ANDI chromatogram ({error!r}). Export it again."
        raise InputError(message) from None
    return Channel(name or None, lambda: Trace(*_check_samples(x, y), x_unit, y_unit))


def _read_attribute(owner: Any, attribute: str, encoding: str | None = None) -> str:
    """Return a text attribute of the file or of a variable, or an empty string if it is absent."""
    return getattr(owner, attribute, b"").decode(encoding or "cp1252", "replace").strip("\0 ")


def _find_unit(file: Any, axis: str, variable: str, encoding: str | None) -> str | None:
    """Return the unit of the "retention" or the "detector" axis, wherever the instrument's maker has put it."""
    places = [(file, f"{axis}_unit"), (file, f"{axis}_units"), (file.variables.get(variable), "units")]
    return next(filter(None, (_read_attribute(owner, attribute, encoding) for owner, attribute in places)), None)


def _read_variable(file: Any, name: str) -> Array:
    """Return a variable's values, scaled as its attributes say, with NaN for those that were never written."""
    variable = file.variables[name]
    values = np.array(variable.data, float)
    # An unwritten value holds the variable's own fill value, or netCDF's for its type, or ANDI's -9999.
    fill_values = [getattr(variable, attribute, np.nan) for attribute in ("_FillValue", "missing_value")]
    if variable.data.dtype.kind == "i":
        fill_values.append(np.iinfo(variable.data.dtype).min + 1)
    if name != "ordinate_values":  # a signal may really be -9999
        fill_values.append(-9999)
    unwritten = (np.abs(values) > 9e36) | np.isin(values, fill_values)
    scale, offset = float(getattr(variable, "scale_factor", 1)), float(getattr(variable, "add_offset", 0))
    if scale in (0, -9999):
        raise InputError(f"the scale_factor of {name} is {scale:g}, which is no usable number. Export it again.")
    return np.where(unwritten, np.nan, scale * values + offset)


def _read_times(file: Any, count: int) -> Array:
    """Return the time of each sample, from the file's list of times or from its sampling interval."""
    is_uniform = _read_attribute(file.variables["ordinate_values"], "uniform_sampling_flag").upper()  # Y, N or unset
    listed, interval, delay = (
        _read_variable(file, name).squeeze() if name in file.variables else np.array(np.nan)
        for name in ("raw_data_retention", "actual_sampling_interval", "actual_delay_time")
    )
    if not np.isnan(listed).all() and not (is_uniform == "Y" and interval > 0):
        return listed.reshape(count)
    if is_uniform == "N":
        raise InputError("the file says that its sampling is not uniform, but lists no times. Export it again.")
    if not interval > 0:
        raise InputError("the file holds no sampling interval and no times, so its times are unknown. Export it again.")
    return np.nan_to_num(delay) + interval * np.arange(count)


def _check_samples(x: Array, y: Array) -> tuple[Array, Array]:
    """Check that the times rise, drop the points that are empty, and warn of any missing signal."""
    untimed = np.flatnonzero(np.isnan(x) & ~np.isnan(y))
    if len(untimed):
        raise InputError(f"point {untimed[0] + 1} has a signal but no time. Export it again.")
    x, y = x[~np.isnan(x)], y[~np.isnan(x)]
    falls, lost = np.flatnonzero(x[1:] < x[:-1]), x[np.isnan(y)]
    if len(falls):
        raise InputError(f"the time falls from {x[falls[0]]:g} to {x[falls[0] + 1]:g}. Export it again.")
    if 0 < len(lost) < len(y):
        warn(UserWarning(f"{len(lost)} points were never written, and are NaN; the first is at {lost[0]:g}."))
    return x, y
