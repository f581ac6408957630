"""Files in which a column, a section or a mark could be taken for what it is not."""

import numpy as np
import openpyxl
import pytest
from scipy.io import netcdf_file

import chromcore as cc

FILL = 9.96921e36


@pytest.fixture
def read(tmp_path):
    def read_lines(text, channel=None):
        (path := tmp_path / "trace.txt").write_text(text.replace(" / ", "\n") + "\n")
        return cc.read_chromatogram(path, channel)

    return read_lines


@pytest.mark.parametrize(
    "text",
    [
        "0,n.a.,1 / 0.5,30,7 / 1,30,2 / 1.5,30,1",
        "0,n.a.,1 / 0.5,30,7 / 1.5,60,2 / 1.75,15,1",
        "0,n.a.,1 / 0.0083,0.499,7 / 0.0167,0.502,2 / 0.025,0.5,1",
        "min,s,mAU / 0,0,1 / 0.5,30,7 / 1,60,2 / 1.5,90,1",
        "0,0,1 / 0.5,30,7 / 1,60,2 / 1.5,90,1",
        "t;lamp;pumped;A / 0;25;2;1 / 0.5;25;2.4;7 / 1;25;2.8;2 / 1.5;25;3.2;1",
    ],
)
def test_a_constant_or_a_copy_of_the_time_is_not_the_signal(read, text):
    assert read(text).y.tolist() == [1, 7, 2, 1]


def test_a_wavelength_beside_a_unit_is_a_name(read):
    trace = read("ml,UV 280,UV 260 / 0,1,0 / 0.5,7,3 / 1,2,1", channel="UV 260")
    assert trace.y.tolist() == [0, 3, 1] and (trace.x_unit, trace.y_unit) == ("ml", None)


@pytest.mark.parametrize("cell", ["(1.5)", "1.5-"])
def test_an_accountant_s_negative_number_is_named(read, cell):
    with pytest.raises(cc.InputError, match="line 4.*leading minus"):
        read(f"t,y / 0,1.5 / 1,7.5 / 2,{cell} / 3,1.5 / 4,0.5")


def test_commas_that_may_be_decimal_marks(read):
    with pytest.raises(cc.InputError, match="four columns.*two columns with decimal commas"):
        read("0,0,1,5 / 1,0,7,25 / 2,0,2,5 / 3,0,1,0")
    assert read("t,a,b,c / 0,0,1,5 / 1,0,7,25 / 2,0,2,5 / 3,0,1,0").y.tolist() == [1, 7, 2, 1]


def test_wavelengths_as_the_header(read):
    text = ",220.00000,254.00000 / 0,1,3 / 0.5,7,9 / 1,2,4"
    assert [float(name) for name in read(text).channels] == [220, 254]
    assert read(text).y.tolist() == [1, 7, 2] and read(text, "254").y.tolist() == [3, 9, 4]


def test_sections_are_channels(read):
    text = "Anions / 3 / min;uS/cm / 0;1 / 0.5;7 / 1;2 /  /  / Cations / 3 / min;uS/cm / 0;5 / 0.5;4 / 1;5"
    first, second = read(text), read(text, "Cations")
    assert (first.channels, first.x_unit, first.y_unit) == (["Anions", "Cations"], "min", "uS/cm")
    assert (first.y.tolist(), second.y.tolist()) == ([1, 7, 2], [5, 4, 5])
    with pytest.raises(cc.InputError, match="promises 3 points"):
        read(text.removesuffix(" / 1;5"), "Cations")


FIRST, SECOND = " / 5.0,1 / 5.5,7 / 6.0,2", " / 0.0,5 / 3.0,4 / 6.0,5 / 9.0,3"


@pytest.mark.parametrize(
    "first, second, names",
    [
        ('"TIC: r.D\\data.ms"', '"Signal: r.D\\FID1A.ch"', ["TIC: r.D\\data.ms", "Signal: r.D\\FID1A.ch"]),
        ('"Path","File" / "D:","r.D" / "TIC"', ' / "FID1A"', ["TIC", "FID1A"]),
        ('#"+ESI TIC" / #X(Minutes),Y(Counts)', '#"DAD1 A" / #X(Minutes),Y(mAU)', ["+ESI TIC", "DAD1 A"]),
        ("254 nm / Time,Value", "280 nm / Time,Value", ["254 nm", "280 nm"]),
        ("Time (min),UV (mAU)", "Time (min),Cond (mS/cm)", ["UV", "Cond"]),
    ],
)
def test_named_signals_one_after_another_are_channels(read, first, second, names):
    text = f"{first}{FIRST} / {second}{SECOND}"
    assert read(text).channels == names
    assert (read(text).y.tolist(), read(text, names[1]).y.tolist()) == ([1, 7, 2], [5, 4, 5, 3])


def test_a_note_within_a_trace_does_not_cut_it_in_two(read):
    text = f"Run A{FIRST} / pump paused / 6.5,3 / 7.0,1 / 7.5,1"
    with pytest.raises(cc.InputError, match="line 5: 'pump paused' is not a number"):
        read(text)
    assert len(read(text.replace("pump", "# pump")).y) == 6


@pytest.mark.parametrize(
    "text",
    [
        "Time,UV,pH,Time,Cond / 0,1,7,0,20 / 0.5,7,6,0.6,25 / 1,2,8,1.2,21",
        "UV,,Cond,,Remarks / ml,mAU,ml,mS/cm,ok / 0,1,0,20,ok / 0.5,7,0.6,25,ok / 1,2,1.2,21,ok",
        "UV,,Cond,,,Remarks / ml,mAU,ml,mS/cm,,ok / 0,1,0,20,,ok / 0.5,7,0.6,25,,ok / 1,2,1.2,21,,ok",
        "UV,,,Cond, / ml,mAU,%B,ml,mS/cm / 0,1,5,0,20 / 0.5,7,9,0.6,25 / 1,2,6,1.2,21",
        "UV_mAU,A_volume,A_mAU,Cond_volume,Cond_mS/cm / 1,0,3,0,20 / 7,0.5,9,0.6,25 / 2,1,4,1.2,21",
    ],
)
def test_a_curve_keeps_its_own_times_among_other_columns(read, text):
    assert read(text, "Cond").y.tolist() == [20, 25, 21]
    assert (read(text).x.tolist(), read(text, "Cond").x.tolist()) == ([0, 0.5, 1], [0, 0.6, 1.2])


def test_a_table_of_peaks_is_not_the_default_channel(read):
    assert read(f"Results / RT,Area{FIRST} / Trace / Time,UV{SECOND}").y.tolist() == [5, 4, 5, 3]


@pytest.mark.parametrize(
    "text, unit",
    [
        (
            "Run\t\tRun\t\tRun\t / UV\t\tCond\t\tInjection\t / ml\tmAU\tml\tmS/cm\tml\tInjection / "
            '0\t1\t0\t20\t0.1\t"" / 0.5\t7\t0.6\t21\t\t / 1\t2\t1.2\t20\t\t',
            "ml",
        ),
        *(
            (
                f"{run}_UV\t\t{run}_Cond\t / min\t mAU\tmin\t mS/cm / 0\t1\t0\t20 / 0.5\t7\t0.6\t21 / 1\t2\t1.2\t20",
                "min",
            )
            for run in ("A_Injection", "Fraction 7")
        ),
        ("UV,,Cond,,Rack, / ml,mAU,ml,mS/cm,ml,(Tubes) / 0,1,0,20,0,4 / 0.5,7,0.6,21,0.4,5 / 1,2,1.2,20,0.8,6", "ml"),
        ("A:1_UV\t0\tA:1_Cond\t0 / min\t mAU\tmin\t mS/cm / 0\t1\t0\t20 / 0.5\t7\t0.6\t21 / 1\t2\t1.2\t20", "min"),
        (
            "10,,10,,10, / A:1_UV,,A:1_Cond,,A:1_Fractions, / ml, mAU,ml, mS/cm,ml,(Fractions) / "
            '0,1,0,20,0," ""Waste""" / 0.5,7,0.6,21,0.4," ""2""" / 1,2,1.2,20, ,  /  , , , , ,  /    ',
            "ml",
        ),
    ],
)
def test_curves_side_by_side_with_marks(read, text, unit):
    first, second = read(text), read(text, "Cond")
    assert [name.rpartition("_")[2] for name in first.channels] == ["UV", "Cond"]
    assert (first.y.tolist(), first.x_unit, first.y_unit) == ([1, 7, 2], unit, "mAU")
    assert (second.x.tolist(), second.y_unit) == ([0, 0.6, 1.2], "mS/cm")


@pytest.mark.parametrize("column, letter", [(0, "A"), (1, "B")])
def test_formulas_without_stored_values(tmp_path, column, letter):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Time", "UV", "Cond"])
    for k in range(4):
        row = [k / 2, k % 3, 20 + k % 2]
        row[column] = f"=C{k + 2}*2"
        workbook.active.append(row)
    workbook.save(tmp_path / "trace.xlsx")
    with pytest.raises(cc.InputError, match=f"column {letter} .*recalculate"):
        cc.read_chromatogram(tmp_path / "trace.xlsx")


@pytest.fixture
def andi(tmp_path):
    def read_variables(flag=None, **variables):
        with netcdf_file(path := tmp_path / "trace.cdf", "w") as file:
            file.createDimension("points", 4)
            for name, values in variables.items():
                file.createVariable(name, "f", ("points",) * np.ndim(values)).data[...] = values
            if flag:
                file.variables["ordinate_values"].uniform_sampling_flag = flag
        return cc.read_chromatogram(path)

    return read_variables


def test_a_mass_spectrometer_s_total_ion_current(andi):
    trace = andi(total_intensity=[1, 7, 2, 1], scan_acquisition_time=[3, 4, 6, 7])
    assert (trace.x.tolist(), trace.y.tolist(), trace.channel) == ([3, 4, 6, 7], [1, 7, 2, 1], "TIC")


@pytest.mark.parametrize("units_on_variables", [False, True])
def test_andi_s_other_spellings_and_scale_factors(tmp_path, units_on_variables):
    with netcdf_file(path := tmp_path / "trace.cdf", "w") as file:
        file.createDimension("points", 3)
        times, signal = (
            file.createVariable(name, "i", ("points",)) for name in ("raw_data_retention", "ordinate_values")
        )
        times[:], times.scale_factor = [0, 5, 10], 0.1
        signal[:], signal.scale_factor, signal.add_offset = [100, 700, 200], 0.01, 3
        if units_on_variables:
            times.units, signal.units = "seconds", "mV"
        else:
            file.retention_units, file.detector_units = "seconds", "mV"
    trace = cc.read_chromatogram(path)
    assert (trace.x_unit, trace.y_unit) == ("seconds", "mV")
    assert trace.x == pytest.approx([0, 0.5, 1]) and trace.y == pytest.approx([4, 10, 5])


def test_andi_fill_values_are_missing_and_the_flag_is_obeyed(andi):
    with pytest.warns(UserWarning, match="1 points were never written"):
        assert np.isnan(andi(ordinate_values=[1, FILL, 2, 1], actual_sampling_interval=2).y[1])
    given = {"ordinate_values": [1, 7, 2, 1], "actual_sampling_interval": 2, "actual_delay_time": FILL}
    assert andi("Y", raw_data_retention=[FILL] * 4, **given).x.tolist() == [0, 2, 4, 6]
    assert andi("N", raw_data_retention=[0, 1, 3, 4], **given).x.tolist() == [0, 1, 3, 4]


@pytest.mark.parametrize(
    "variables, message",
    [
        ({"actual_sampling_interval": FILL}, "no sampling interval"),
        ({"flag": "N", "actual_sampling_interval": 2}, "lists no times"),
        ({"raw_data_retention": [0, 3, 2, 1]}, "falls from 3 to 2"),
        ({"raw_data_retention": [0, 1, FILL, 3]}, "signal but no time"),
    ],
)
def test_andi_times_are_never_invented(andi, variables, message):
    with pytest.raises(cc.InputError, match=message):
        andi(ordinate_values=[1, 7, 2, 1], **variables)
