"""The reader, on small files that we wrote in each family's layout."""

import contextlib
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import netcdf_file

import chromcore as cc

X, Y = [0, 0.5, 1, 1.5], [-0.25, 1234.5, 12.125, 3]
CLEAN = "Time (min),UV (mAU)\n0,-0.25\n0.5,1234.5\n1,12.125\n1.5,3\n"
TABS = CLEAN.replace(",", "\t")
ROWS, GERMAN = TABS.partition("\n")[2], CLEAN.replace(",", ";").replace(".", ",")
SHIMADZU = (
    "[Header]\nVersion\t5\n\n[Peak Table(Detector A)]\nPeak#\tR.Time\n1\t0.5\n2\t0.9\n3\t1.2\n\n"
    "[LC Status Trace(Pump A Pressure)]\n# of Points\t2\nIntensity Units\tMPa\nR.Time (min)\tIntensity\n0\t9\n1\t8\n\n"
    "[LC Chromatogram(Detector A-Ch1)]\n# of Points\t4\nIntensity Units\tmV\nIntensity Multiplier\t0.001\n"
    "R.Time (min)\tIntensity\n0.0\t-250\n0.5\t1234500\n1.0\t12125\n1.5\t3000\n"
)
EZCHROM = (
    "Version:\t3\nSampling Rate:\t2.0\t2.0\tHz\nTotal Data Points:\t4\t2\tPts.\nX Axis Title:\tSeconds\tSeconds\n"
    "Y Axis Title:\tmV\tV\nX Axis Multiplier:\t1.0\t1.0\nY Axis Multiplier:\t0.001\t1\n"
    "-250\n1234500\n12125\n3000\n7\n8\n"
)
CHROMELEON = (
    "Channel\tUV_VIS_1\n\nRaw Data Information:\nData Points\t4\nSignal Factor\t0,01\n\n"
    "Time (min)\tStep (s)\tValue (mAU)\n"
    "0,0\tn.a.\t-0,25\t\n0,5\t30\t1.234,5\t\n1,0\t30\t12,125\t\n1,5\t30\t3,0\t\n"
)
UNICORN = (
    "10\t\t10\t\t10\t\nrun:10_Cond\t\trun:10_UV\t\trun:10_Fractions\t\nml\t mS/cm\tml\t mAU\tml\t(Fractions)\n"
    '0\t5\t0\t-0.25\t1\t"1"\n1\t6\t0.5\t1234.5\t2\t"2"\n \t \t1\t12.125\t\t\n \t \t1.5\t3\t\t\n'
)
NO_HEADER, TITLED = (None, None, None), ("UV", "min", "mAU")
FILES = {
    "clean": (CLEAN, TITLED),
    "semicolons": (GERMAN, TITLED),
    "point thousands": (GERMAN.replace("1234", "1.234"), TITLED),
    "comma thousands": (CLEAN.replace("1234.5", '"1,234.5"'), TITLED),
    "spaced thousands": (GERMAN.replace("1234", "1\u202f234").replace("-", "−"), TITLED),
    "title and blank rows": ("Run 3 of 12\n\n" + CLEAN.replace("\n", ",,\n,,\n") + "End of data\n", TITLED),
    "units row": ("Time\tUV\nmin\tmAU\n" + ROWS, TITLED),
    "spaces": ("  " + ROWS.replace("\t", "   "), NO_HEADER),
    "time second": ("UV [mAU];Time [min]\n-0.25;0\n1234.5;0.5\n12.125;1\n3;1.5", TITLED),
    "quoted first": ('UV (mAU),Time (min)\n-0.25,0\n"1,234.5",0.5\n12.125,1\n3,1.5\n', TITLED),
    "last row empty": (ROWS.replace("\t", " ") + "NaN NaN\n", NO_HEADER),
    "one-letter names": ("P,L\n" + CLEAN.partition("\n")[2], ("L", None, None)),
    "row numbers": (",a,b\n0,0,-0.25\n1,0.5,1234.5\n2,1,12.125\n3,1.5,3\n", ("b", None, None)),
    "no units": (",a,b\n-,-,-\n0,0,-0.25\n1,0.5,1234.5\n2,1,12.125\n3,1.5,3\n", ("b", None, None)),
    "blank title": ("\tUV\n" + ROWS, ("UV", None, None)),
    "backwards": ("\n".join(ROWS.splitlines()[::-1]), NO_HEADER),
    "Agilent": (ROWS, NO_HEADER),
    "Chromeleon": (CHROMELEON, ("UV_VIS_1", "min", "mAU")),
    "LabSolutions": (SHIMADZU, ("Detector A-Ch1", "min", "mV")),
    "LabSolutions, decimal comma": (SHIMADZU.replace(".", ","), ("Detector A-Ch1", "min", "mV")),
    "LCsolution": (SHIMADZU.replace("\t", ","), ("Detector A-Ch1", "min", "mV")),
    "EZStart": (EZCHROM, (None, "Seconds", "mV")),
    "EZChrom": (EZCHROM.replace("\t", ","), (None, "Seconds", "mV")),
    "Empower, rows": ('"SampleName"\t"Channel"\n"17"\t"W2489"\n' + ROWS, ("W2489", None, None)),
    "Empower, lines": ('"Channel"\t"W2489"\n"SampleName"\t"S1"\n"Vial"\t"3"\n' + ROWS, ("W2489", None, None)),
    "UNICORN": (UNICORN, ("run:10_UV", "ml", "mAU")),
    "BioLogic": (
        "Number of Records, 4\nTime,Second\nUV, (280 nm), AU\nTime,UV\n" + ROWS.replace("\t", ","),
        ("UV", "Second", "AU"),
    ),
    "NGC": (
        "r,r,r,r\nUV1 (260 nm)_volume,UV1 (260 nm)_mAU,%B_volume,%B_%\n"
        "0,-0.25,0,1\n0.5,1234.5,1,2\n1,12.125,,\n1.5,3,,\n",
        ("UV1 (260 nm)", None, "mAU"),
    ),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("reader") / "trace.dat"

    def read(content, channel=None, encoding=None):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return cc.read_chromatogram(path, channel, encoding)

    return read


def facts(trace):
    return trace.x.tolist(), pytest.approx(trace.y.tolist()), (trace.channel, trace.x_unit, trace.y_unit)


@pytest.mark.parametrize(
    "encoding, end", [("utf-8", "\n"), ("utf-8-sig", "\r"), ("utf-16", "\r\n"), ("utf-16-be", "\n")]
)
@pytest.mark.parametrize("name", FILES)
def test_each_layout_gives_the_same_trace(read, name, encoding, end):
    text, names = FILES[name]
    assert facts(read(text.replace("\n", end).encode(encoding))) == (X, Y, names)


@pytest.mark.parametrize(
    "titles, names",
    [
        ("time/ min, signal/ mAU", ("signal", "min", "mAU")),
        ("t /s,Cond / mS/cm", ("Cond", "s", "mS/cm")),
        ("t/min,Cond/mS/cm", ("Cond", "min", "mS/cm")),
        ("t / (min),c / g L-1", ("c", "min", "g L-1")),
        ("Time in min,FID/pA", ("FID", "min", "pA")),
        ("Time min,UV", ("UV", "min", None)),
        ("Time (min),Absorbance\n,254", ("254", "min", None)),
        ("Time,UV/Vis", ("UV/Vis", None, None)),
        ("Time,A260 / 280", ("A260 / 280", None, None)),
        ("Time,UV\n/ min,/ mAU", TITLED),
    ],
)
def test_units_after_a_slash_or_a_space(read, titles, names):
    assert facts(read(CLEAN.replace("Time (min),UV (mAU)", titles))) == (X, Y, names)


def test_a_comma_and_a_space_between_columns_of_three_decimals(read):
    trace = read("1.000, 2.500\n1.250, 7.125\n1.500, 3.000\n")
    assert (trace.x.tolist(), trace.y.tolist()) == ([1, 1.25, 1.5], [2.5, 7.125, 3])


@pytest.mark.parametrize("separator, mark", [(",", "."), (";", ",")])
def test_leading_zeros_cost_no_digits(read, separator, mark):
    text = "0|0.0000000000000000123\n1|0.000000000000123456789\n2|0.5\n".replace("|", separator).replace(".", mark)
    assert read(text).y.tolist() == [1.23e-17, 1.23456789e-13, 0.5]


def test_a_windows_code_page(read):
    assert read(CLEAN.replace("mAU", "µV").encode("cp1252")).y_unit == "µV"


@pytest.mark.parametrize("encoding, name, unit", [("cp1251", "Сигнал", "мВ"), ("shift_jis", "強度", "mV")])
def test_another_code_page_is_named(read, encoding, name, unit):
    title = f"{name}（{unit}）" if encoding == "shift_jis" else f"{name} ({unit})"
    content = CLEAN.replace("UV (mAU)", title).encode(encoding)
    assert facts(read(content, encoding=encoding)) == (X, Y, (name, "min", unit))
    for wrong in ("utf-8", "no such page"):
        with pytest.raises(cc.InputError, match=f"trace.dat: encoding='{wrong}' does not read it"):
            read(content, encoding=wrong)


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def andi():
    content = io.BytesIO()
    file = netcdf_file(content, "w")
    file.detector_name, file.retention_unit, file.detector_unit = TITLED
    file.createDimension("points", 4)
    file.createVariable("ordinate_values", "f", ("points",))[:] = Y
    file.createVariable("actual_sampling_interval", "f", ()).data[...] = 0.5
    file.flush()
    return content.getvalue()


def test_workbooks_and_andi(read):
    rows = [["My run"], [], ["Time (min)", "UV (mAU)"], *zip(X, Y)]
    assert facts(read(workbook([["Notes"]], rows))) == (X, Y, TITLED) == facts(read(andi()))
    assert read(workbook([[0, 1.234], [1, 5], [2, 1000]])).y.tolist() == [1.234, 5, 1000]
    with pytest.raises(cc.InputError, match="all hold tables"):
        read(workbook(rows, rows))


def test_a_workbook_s_numbers_are_not_read_as_text(read):
    mixed = read(workbook([[None, 220.5, 254], [0, 1.234, 1], [1, "2,5", 7], [3, 5, 2]]))
    assert mixed.channels == ["220.5", "254"] and mixed.y.tolist() == [1.234, 2.5, 5]
    fields = [line.split("\t") for line in EZCHROM.splitlines()[:7]]
    assert read(workbook([*fields, *zip([1, 2, 3, 4, 1.234, 5])]), 1).y.tolist() == [1.234, 5]


@pytest.mark.parametrize("separator, mark", [(",", "."), ("\t", ","), (";", ","), (" ", ".")])
def test_a_long_table_is_read_to_the_last_digit_and_a_late_fault_is_found(read, separator, mark):
    y = np.random.default_rng(0).normal(0, 1000, 9000).round(6)
    lines = [f"{k / 8}{separator}{value}".replace(".", mark) for k, value in enumerate(y.tolist())]
    assert read("\n".join(lines)).y.tolist() == y.tolist()
    lines[7001] += "x"
    with pytest.raises(cc.InputError, match="line 7002: .*x' is not a number"):
        read("\n".join(lines))


def test_channels_by_name_or_index(read):
    assert read(UNICORN).channels == ["run:10_Cond", "run:10_UV"]
    assert read(UNICORN, "cond").y.tolist() == read(UNICORN, 0).y.tolist() == [5, 6]
    assert read(SHIMADZU, "Pump A Pressure").y.tolist() == [9, 8] and read(EZCHROM, 1).y.tolist() == [7, 8]
    for wrong in ("pH", 2):
        with pytest.raises(cc.InputError, match="0: 'run:10_Cond', 1: 'run:10_UV'"):
            read(UNICORN, wrong)


def test_another_column_may_settle_the_decimal_mark(read):
    assert read("0.5\t1,234\n1.5\t2,000\n").y.tolist() == [1234, 2000]
    assert read("0,5\t1,234\n1,5\t2,000\n").y.tolist() == [1.234, 2]


def test_rows_without_a_signal_are_left_out_with_a_warning(read):
    with pytest.warns(UserWarning, match="trace.dat: 1 rows have no signal.* line 3"):
        assert read(CLEAN.replace("1234.5", "") + "2,1\n").x.tolist() == [0, 1, 1.5, 2]


@pytest.mark.parametrize(
    "content, message",
    [
        ("t;y\n0;12\n1;1,234\n2;7\n", "line 3: '1,234' may hold a decimal mark or a thousands separator"),
        ("t\ty\n0\t12\n1\t1.234\n2\t7\n", "line 3.*thousands"),
        (CLEAN.replace("1234.5", "1,234.5"), "line 3 has more cells"),
        ("time,y\n0,0,1,5\n0,5,2,5\n1,0,3,5\n", "line 2 has more cells"),
        (TABS.replace("1234.5", "12,5"), "line 3.*another decimal mark"),
        (TABS.replace("1234.5", "OVER") + "2\t1\n", "line 3: 'OVER' is not a number"),
        (TABS.replace("1234.5", "1_000"), "line 3: '1_000' is not a number"),
        (TABS.replace("1234.5", "1,2,3.5"), "line 3: '1,2,3.5' is not a number"),
        (TABS.replace("1234.5", "inf"), "line 3 holds an infinite value"),
        ('t,y,note\n0,1,\n1,7,"open\n2,2,\n3,1,"shut"\n', "line 3 opens a quotation"),
        (TABS + "\t5\n2\t1\n", "line 6 has a signal but no time"),
        ("time_s\tcounts\n\t67\n50\t70\n100\t900\n150\t68\n", "line 2 has a signal but no time"),
        (CLEAN.replace("\n0,", "\n#REF!,"), "line 2: '#REF!' is not a number"),
        (ROWS.replace("0\t", "NaN\t", 1), "line 1 has a signal but no time"),
        ("Time,A,B\n0:00,1,2\n0:01,2,3\n0:02,3,4\n", "line 2: the time '0:00'"),
        ("UV;Time\n;100\n1;101\n2;102\n3;103\n", "the time 100, above line 3, has no signal"),
        (CLEAN + CLEAN, "line 7: the time falls"),
        (CLEAN + "2", "line 6 ends early"),
        (CHROMELEON.rpartition("1,5")[0], "promises 4 points"),
        (SHIMADZU.rpartition("1.5\t")[0], "promises 4 points"),
        (EZCHROM[:-2], "promises 6 points"),
        (EZCHROM.replace("2.0", "0"), "Sampling Rate"),
        (andi()[:-8], "netCDF file is cut off"),
        (workbook([[0, 1], [1, 2]])[:-50], "archive is cut off"),
        ("", "the file is empty"),
        ("Dear reader,\nhello\n", "no table"),
        (bytes(range(256)), "a binary file"),
    ],
    ids=lambda value: repr(value)[-25:] if isinstance(value, str) else "bytes",
)
def test_what_cannot_be_read_safely_is_refused(read, content, message):
    with pytest.raises(cc.InputError, match=f"trace.dat: .*{message}"):
        read(content)


def test_a_missing_file_and_files_past_the_limits(read, tmp_path):
    with pytest.raises(cc.InputError, match="cannot be opened"):
        cc.read_chromatogram(tmp_path)
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(201 * 10**6))
    with pytest.raises(cc.InputError, match="unpacked.*limit"):
        read(content.getvalue())
    with pytest.raises(cc.InputError, match="limit of 5,000 columns"):
        read(CLEAN + "2," * 6000 + "\n")


SAMPLES = [text.encode() for text, _ in FILES.values()] + [andi(), workbook(zip(X, Y))]
SPLINTERS = st.binary(max_size=6) | st.text('\t\n,;."-e019[]: ', max_size=6).map(str.encode)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=300, deadline=2000)
@given(
    st.sampled_from([b"", *SAMPLES]), st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), SPLINTERS), max_size=4)
)
def test_any_bytes_give_a_chromatogram_or_an_input_error(read, content, edits):
    for place, length, splinter in edits:
        at = int(place * len(content))
        content = content[:at] + splinter + content[at + length :]
    with contextlib.suppress(cc.InputError):
        trace = read(content)
        assert trace.x.shape == trace.y.shape and np.isfinite(trace.x).all()


def test_a_chromatogram_shows_itself(read):
    trace = read(CLEAN.replace("UV", "$UV"))
    assert trace.to_frame()["y"].tolist() == Y and "4 points from 0 to 1.5 min" in repr(trace)
    assert trace.plot().get_ylabel() == r"\$UV (mAU)"
