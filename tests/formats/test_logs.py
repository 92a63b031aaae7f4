"""Tables in time as loggers, spreadsheets and people save them."""

import datetime
import random
from pathlib import Path

import numpy as np
import pytest

import mor_cli
from mor_cli import InputError
from mor_cli.formats.notes import collected
from mor_cli.formats.responses.frequency_table import read_table
from mor_cli.formats.tables.time_tables import read_time_table


def read(text, encoding="utf-8"):
    """The times in seconds, the titles, the values and the notes."""
    Path("log.csv").write_bytes(text.encode(encoding))
    with collected() as remarks:
        table = read_time_table(Path("log.csv"))
    times = (table.times * (table.seconds or 1)).tolist()
    return times, [column.text for column in table.columns], table.values.tolist(), remarks.notes


@pytest.mark.parametrize(
    "text",
    [
        "time,P\ns,W\n0,1.5\n60,1200.5\n120,-2\n",
        "time,P,Mode\nmin,W,\n0,1.5,on\n1,1200.5,on\n2,-2,off\n",
        "[ms] [W]\ntime P\n0 1.5\n60000 1200.5\n120000 -2\n",
        "Zeit (s);P (W)\n0;1,5\n60;1.200,5\n120;-2\n",
        "t;P\n0;1,5\n60;1 200,5\n120;-2\n",
        "t;P\n0;1.5\n60;1'200.5\n120;-2\n",
        't,P\n0,1.5\n60,"1,200.5"\n120,-2\n',
        "t P\n0 1.5\n60 1,200.5\n120 -2\n",
        "t\tP\n0\t1,5\n60\t1.200,5\n120\t-2\n",
        ",t,,P,Note,\n,0,,1.5, ,\n,60,,1200.5, ,\n,120,,-2, ,\n",
        "t,P,Remark\n0,1.5,the heater is off for now\n60,1200.5,\n120,-2,\n",
        "Test 5\nDate,Time,Operator\n2024-01-05,10:00:00,A. N. Other\n\nt,P\n0,1.5\n60,1200.5\n120,-2\n",
        "t,P\n0,1.5\n60,1200.5\n120,-2\n\nMean,400\n3 rows were saved\n",
        "t,P\n0,1.5\n# paused\n60,1200.5\nt,P\n120,-2\n",
        "Minutes,T\n0,1.5\n1,1200.5\n2,-2\n",
        "Timestamp,T\n0,1.5\n60,1200.5\n120,-2\n",
        "x-axis,CH1\nsecond,Volt\n0,1.5\n60,1200.5\n120,-2\n",
        "t\tP\n3\n0\t1.5\n60\t1200.5\n120\t-2\n",
        "t,P\n0,1.5\nt,P\n60,1200.5\n120,-2\n",
        "t,P\nclock,meter\nmin,W\n0,1.5\n1,1200.5\n2,-2\n",
        "timeMs,P\n0,1.5\n60000,1200.5\n120000,-2\n",
        "Seconds,Minutes,P\n0,0,1.5\n60,1,1200.5\n120,2,-2\n",
        "x,T\n0,1.5\n60,1200.5\n120,-2\n",
        "My load\n0,1.5\n60,1200.5\n120,-2\n",
        ",0,1\n0,0.0,1.5\n1,60.0,1200.5\n2,120.0,-2.0\n",
        "Date;Time;P\n31.12.2023;23:59:00;1,5\n01.01.2024;00:00:00;1.200,5\n01.01.2024;00:01:00;-2\n",
        "date time P\n2024-02-28 23:59:00 1.5\n2024-02-29 00:00:00 1200.5\n2024-02-29 00:01:00 -2\n",
        "when,P\n1/2/2024 11:59 PM,1.5\n1/3/2024 12:00 AM,1200.5\n1/3/2024 12:01 AM,-2\n",
        "time,P\n23:59:30,1.5\n00:00:30,1200.5\n00:01:30,-2\n",
        "time,P\n08:59,1.5\n09:00,1200.5\n09:01,-2\n",
        "time,P\n59:00.5,1.5\n00:00.5,1200.5\n01:00.5,-2\n",
        "time (mm:ss),P\n00:00,1.5\n01:00,1200.5\n02:00,-2\n",
        "2024-03-31T01:59:00+01:00,1.5\n2024-03-31T03:00:00+02:00,1200.5\n2024-03-31T01:01:00Z,-2\n",
        '"TOA5","site"\n"TIMESTAMP","RECORD","P"\n"TS","RN","W"\n"","","Avg"\n"2024-01-01 23:59:00",7,1.5\n'
        '"2024-01-01 24:00:00",8,1200.5\n"2024-01-02 00:01:00",9,-2\n',
    ],
)
def test_each_form_is_the_same_table(text):
    times, _, values, _ = read(text)
    assert (times, values) == ([0, 60, 120], [[1.5], [1200.5], [-2]])


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ", "%d.%m.%Y %H:%M:%S", "%d.%m.%y{0}%H:%M:%S", "%m/%d/%Y %I:%M:%S %p",
     "%d/%m/%Y{0}%H:%M:%S", "%d-%b-%Y %H:%M:%S", "%Y/%m/%d{0}%H:%M:%S", "%m/%d/%y %H:%M:%S", "%H:%M:%S"],
)  # fmt: skip
def test_stamps_agree_with_the_calendar(form):
    rng = random.Random(form)
    for _ in range(15):
        mark, start = rng.choice(",;\t"), datetime.datetime(2023, 1, 1) + datetime.timedelta(rng.randrange(800), 7)
        seconds = np.cumsum([0] + [rng.randrange(3600, 20000) for _ in range(20)]).tolist()
        rows = [f"{start + datetime.timedelta(0, each):{form.format(mark)}}{mark}{each}" for each in seconds]
        heading = mark.join(["Date", "Time", "u"] if "{0}" in form else ["Time", "u"])
        assert read("\n".join([heading, *rows]))[0] == seconds


@pytest.mark.parametrize(("start", "step"), [(1_700_000_000, 60), (1_700_000_000_000, 60_000)])
def test_unix_time(start, step):
    assert np.diff(read(f"timestamp,u\n{start},1\n{start + step},2\n")[0]) == pytest.approx([60])


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("time,u\n01/02/2024,1\n01/03/2024,2\n01/04/2024,3\n", "day/month/year or month/day/year"),
        ("time,u\n00:00,1\n00:30,2\n01:00,3\n", "hours and minutes, or minutes and seconds"),
        ("time,u\n2024-02-28,1\n2024-02-30,2\n", "line 3 holds 2024-02-30"),
        ("time,u\n2024-02-28 10:00,1\n2024-02-28 10:00,2\n2024-02-28 10:00,3\n", "finer times"),
        ("time,u\n2024-10-27 02:30 CEST,1\n2024-10-27 02:00 CET,2\n", "time zone"),
        ("t;u\n0;950\n1;1.200\n", "line 3, column 2 of log.csv holds 1.200"),
        ('t,u\n0,950\n1,"1,200"\n', "thousands or decimals"),
        ("t;u\n0;1,5\n1;2.5\n", "thousands or decimals"),
        ("time,u\n0,0,5\n1,1,5\n", "does not fit"),
        ("time,a,time,b\n0,1,0,2\n1,1,2,2\n", "different times"),
        ("sample,u\n0,1\n1,2\n2,3\n", "no column of times"),
        ("0,1\n1,2\nsecond run\n2,5\n3,6\n", "line 3 of log.csv interrupts"),
        ("time,u\n45303.916667,1\n45303.958333,2\n", "seconds or a spreadsheet's date"),
        ("t x F\nms kN\n0 1 1\n1 2 2\n", "line 2 of log.csv has fewer units"),
        ("t [years],u\n0,1\n1,2\n", "is not known"),
        ("Day,Hour,u\n1,22,1\n1,23,2\n2,0,3\n", "spread over the columns Day, Hour"),
        ("a,b\n3,1\n1,2\n2,3\n", "does not rise"),
    ],
)
def test_what_has_two_meanings_or_none_is_refused(text, phrase):
    with pytest.raises(InputError, match=phrase):
        read(text)


@pytest.mark.parametrize("cell", ["", "n/a", "#DIV/0!", "#N/A", "-", "****", "1.2.x"])
@pytest.mark.parametrize("heading", ["t (ms),Zth (K/W)\n", "f (Hz),Re,Im\n", ""])
def test_no_row_with_a_fault_is_dropped(cell, heading):
    width = heading.count(",") + 1 if heading else 2
    for row in (0, 1, 3):
        for place in (0, width - 1):
            rows = [[str(k + 0.5)] * width for k in range(4)]
            rows[row][place] = cell
            Path("t.csv").write_text(heading + "\n".join(map(",".join, rows)))
            with pytest.raises(InputError, match=rf"line {row + 1 + bool(heading)}\b"):
                (read_table if "Re" in heading else read_time_table)(Path("t.csv"))


def test_a_spreadsheets_dates():
    assert read("Date,u\n45303.75,1\n45304,2\n")[0] == [0, 6 * 3600]


def test_a_footer_with_numbers_is_named():
    assert "'Total,3'" in read("t,u\n0,1\n1,2\nTotal,3\n")[3][0]


def test_a_line_of_units_keeps_the_entries_of_a_matrix():
    rows = "".join(f"{t},{t},{2 * t},{3 * t},{4 * t}\n" for t in range(6))
    Path("step.csv").write_text("time,H11,H12,H21,H22\ns,K,K,K,K\n" + rows)
    assert mor_cli.load("step.csv", read_as="step").values[-1].tolist() == [[5, 10], [15, 20]]


def test_a_wall_in_hours():
    hours = np.linspace(0, 12, 121)
    np.savetxt("wall.csv", np.c_[hours, 30 - 10 * np.exp(-hours / 1.5)], delimiter=",", header="Hours,T", comments="")
    lag = mor_cli.reduce(mor_cli.load("wall.csv", read_as="step"), 1).model
    assert (-1 / lag.A.item(), -(lag.C @ lag.B / lag.A).item()) == pytest.approx((5400, 10), rel=1e-4)


@pytest.mark.parametrize("sizes", ["NPTS=    4, DT=   .0200 SEC,", "    4    0.02000    NPTS, DT"])
def test_a_peer_record(sizes):
    header = f"PEER\nNORTHRIDGE 01/17/94 1231, 090\nVELOCITY TIME HISTORY IN UNITS OF CM/SEC. HP=0.1 Hz\n{sizes}\n"
    times, titles, values, _ = read(header + "  .1E-01 -.2E+00-.3E+01\n  .4E+00  .0E+00  .0E+00\n")
    assert (times, titles, values) == ([0, 0.02, 0.04, 0.06], ["velocity [cm/sec]"], [[0.01], [-0.2], [-3], [0.4]])
    with pytest.raises(InputError, match="announces 4 values, and it holds 3"):
        read(header + "  .1E-01 -.2E+00 -.3E+01\n")


@pytest.mark.parametrize(("mark", "encoding"), [(",", "utf-8"), (";", "cp1252"), ("\t", "utf-16")])
def test_a_long_table_is_read_as_a_short_one_is(mark, encoding):
    rows = "".join(f"{k}{mark}{k / 8}\n" for k in range(15_000))
    times, titles, values, _ = read(f"Zeit{mark}T\nµs{mark}°C\n{rows}", encoding)
    assert (times[-1], titles, values[-1]) == (pytest.approx(0.014999), ["T [°C]"], [1874.875])


def test_a_matrix_with_grouped_digits_or_failed_cells():
    Path("A.csv").write_text("-1.200,5;0\n0;-2,5\n")
    Path("B.csv").write_text("1\n1\n")
    Path("C.csv").write_text("1;1\n")
    assert np.diag(mor_cli.load("A.csv").A).tolist() == [-1200.5, -2.5]
    Path("B.csv").write_text("#N/A\n1\n1\n")
    with pytest.raises(InputError, match="line 1"):
        mor_cli.load("A.csv")
