import re
import tracemalloc

import numpy as np
import pytest

from spikebeat.errors import RecordingError
from spikebeat.signals import limits, open_recording
from spikebeat.signals.delimited import reader
from spikebeat.signals.live import open_live
from tests.signals.layouts import BIRTH, LAYOUTS, PERSON, rounded_seconds, table, watch
from tests.signals.reading import open_text, samples


def lines(values):
    return "".join(f"{value}\n" for value in values)


def bracketed(value):
    return f"({-value})" if value < 0 else value


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_its_samples_with_no_option(name, ecg, tmp_path):
    write, fs_hz, unit, lead, encoding = LAYOUTS[name]
    recording = open_text(tmp_path, write(ecg.tolist(), fs_hz), encoding)
    assert (recording.fs_hz, recording.unit) == (fs_hz, unit)
    assert lead in (None, recording.lead)
    np.testing.assert_array_equal(samples(recording), ecg)
    shown = f"{recording.lead} {recording.notes}"
    assert not re.search(f"{BIRTH}|{PERSON.replace(' ', '|')}", shown)


SAVED_AGAIN = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "old line ends": lambda text: text.replace("\n", "\r").encode(),
    "double line ends": lambda text: text.replace("\n", "\r\r\n").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "quoted": lambda text: re.sub(r'"[^"]*"|[^,\n]+', lambda cell: '"' + cell[0].strip('"') + '"', text).encode(),
    "padded rows": lambda text: (text.replace("\n", ",,\n") + ",,\n,,\n").encode(),
    "unwritten space": lambda text: text.encode() + bytes(3000),
    "title and footer": lambda text: f"Report\n\n{text}\nEnd of report\n".encode(),
    "a column of remarks": lambda text: re.sub(r"(?m)^([-\d.]+),?([-\d.]*)$", r"\1,\2,fine", text).encode(),
}


@pytest.mark.parametrize("change", SAVED_AGAIN)
@pytest.mark.parametrize("name", ["rounded_seconds", "watch_german"])
def test_saving_again_changes_nothing(name, change, ecg, tmp_path):
    write, fs_hz, unit, lead, _ = LAYOUTS[name]
    (path := tmp_path / "EXPORT.CSV").write_bytes(SAVED_AGAIN[change](write(ecg[:1000].tolist(), fs_hz)))
    recording = open_recording(path)
    assert (recording.fs_hz, recording.unit, recording.lead) == (fs_hz, unit, lead)
    np.testing.assert_array_equal(samples(recording), ecg[:1000])


@pytest.mark.parametrize(("mark", "stray"), [(".", ","), (".", "1,5 more follow"), (",", "End.")])
def test_a_stray_line_does_not_turn_three_decimals_into_thousands(mark, stray, tmp_path):
    values = np.round(-300 + 100 * np.sin(np.arange(600) / 20), 3)
    text = lines([*(f"{value:.3f}".replace(".", mark) for value in values), stray])
    np.testing.assert_array_equal(samples(open_text(tmp_path, text, fs_hz=360)), values)


def test_constant_columns_above_a_footer_are_not_one_decimal(ecg, tmp_path):
    text = lines([*(f"1\t1\t{value}" for value in ecg), "End"])
    np.testing.assert_array_equal(samples(open_text(tmp_path, text, fs_hz=360, lead=2)), ecg)


def test_accents_in_a_header_leave_utf_8_as_it_is(ecg, tmp_path):
    text = watch(ecg[:400], "Rate,512 hertz").replace(PERSON, "Éé Rüfâ-Naçgétâ")
    assert open_text(tmp_path, text).unit == "µV"


def test_signs_and_digits_of_other_scripts(tmp_path):
    written = ["\uff0d\uff11\uff0e\uff15", "\u22122.5", "\u200f\u0663\u066b\u0665"]
    assert samples(open_text(tmp_path, lines(written * 50), fs_hz=360)).tolist() == [-1.5, -2.5, 3.5] * 50


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Время (с);ЭКГ, отведение II (мВ)", "cp1251"),  # noqa: RUF001
        ("時間（秒）;心電図（mV）", "cp932"),  # noqa: RUF001
        ("时间;心电图", "gbk"),
        ("時間;心電圖", "big5"),
        ("시간;심전도", "cp949"),
        ("Zeit;Prüfung (µV)", "cp850"),
        ("Durée;Dérivation (µV)", "mac_roman"),
    ],
)
def test_a_code_page_changes_neither_samples_nor_rate(header, encoding, ecg, tmp_path):
    recording = open_text(tmp_path, table(f"{header}\n", lambda t, v, n: f"{t};{v}", ecg[:400], 250), encoding)
    assert recording.fs_hz == 250
    np.testing.assert_array_equal(samples(recording), ecg[:400])


def breath_then_ecg(header, ecg):
    return table(f"{header}\n", lambda t, v, n: f"{t};{np.sin(30 * t):.3f};{v}", ecg[:400], 250)


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Время;Дыхание (mV);ЭКГ (mV)", "cp1251"),
        ("Время, с;Отведение I, мВ;Отведение II, мВ", "cp1251"),  # noqa: RUF001
        ("时间;呼吸 (mV);心电图 (mV)", "gbk"),
        ("Durée;Dérivation I (µV);Dérivation II (µV)", "cp1252"),
        ("時間;呼吸;心電図 (mV)", "utf-8"),
    ],
)
def test_names_in_a_code_page_choose_the_lead(header, encoding, ecg, tmp_path):
    np.testing.assert_array_equal(samples(open_text(tmp_path, breath_then_ecg(header, ecg), encoding)), ecg[:400])


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Время;Дыхание (mV);ЭКГ (mV)", "koi8_r"),
        ("時間;呼吸 (mV);心電図 (mV)", "cp932"),
        ("時間;呼吸 (mV);心電圖 (mV)", "big5"),
        ("시간;호흡 (mV);심전도 (mV)", "cp949"),
        ("Χρόνος;Αναπνοή (mV);ΗΚΓ (mV)", "cp1253"),
    ],
)
def test_no_lead_or_rate_is_guessed_from_names_in_an_unrecognised_code_page(header, encoding, ecg, tmp_path):
    text = breath_then_ecg(header, ecg)
    with pytest.raises(RecordingError, match=r"code page.*UTF-8.*--lead"):
        open_text(tmp_path, text, encoding)
    with pytest.raises(RecordingError, match=r"code page.*UTF-8.*--lead"):
        open_live([text.encode(encoding)])
    np.testing.assert_array_equal(samples(open_text(tmp_path, text, encoding, lead=1)), ecg[:400])
    with pytest.raises(RecordingError, match=r"code page.*UTF-8.*--fs"):
        open_text(tmp_path, table(f"{header.split(';')[2]}\n", lambda t, v, n: f"{v}", ecg[:400], 250), encoding)


@pytest.mark.parametrize(("message", "every"), [("OK", 10), ("OK", 1), ("Battery 87%", 40), ("[info] HR: 72", 100)])
@pytest.mark.parametrize("row", ["{v}", "{v},3", "{t},{v}"])
def test_status_lines_are_no_samples(message, every, row, ecg, tmp_path):
    text = table("", lambda t, v, n: row.format(t=t, v=v) + f"\n{message}" * (n % every == every - 1), ecg[:600], 250)
    recording = open_text(tmp_path, text, fs_hz=250)
    np.testing.assert_array_equal(samples(recording), ecg[:600])
    assert f"{600 // every} lines of text" in recording.notes[-1]


@pytest.mark.parametrize(("message", "count"), [("Leads off", 1), ("ERR", 2), ("Elektrode ab", 50)])
def test_messages_in_place_of_samples_keep_their_time(message, count, ecg, tmp_path):
    values = samples(open_text(tmp_path, lines([*ecg[:300], *[message] * count, *ecg[300:600]]), fs_hz=250))
    np.testing.assert_array_equal(values, np.insert(ecg[:600], 300, [np.nan] * count))


@pytest.mark.parametrize("frame", ["```txt\n{}{}```\n", "{}A title\n\n{}"])
def test_names_in_a_json_header_outlast_the_lines_around_them(frame, ecg, tmp_path):
    write, fs_hz, _, lead, _ = LAYOUTS["json_header"]
    header, body = re.fullmatch(r"(?s)((?:#[^\n]*\n)+)(.*)", write(ecg.tolist(), fs_hz)).groups()
    recording = open_text(tmp_path, frame.format(header, body))
    assert recording.lead == lead
    np.testing.assert_array_equal(samples(recording), ecg)


def test_the_size_of_a_read_changes_nothing(ecg, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_PIECE_BYTES", 1001)
    text = rounded_seconds(ecg.tolist(), 360).replace("\n", "\r\n")
    recording = open_text(tmp_path, text, "utf-16", from_s=1, to_s=7.5)
    assert (recording.fs_hz, recording.start_s) == (360, 1)
    np.testing.assert_array_equal(samples(recording), ecg[360:2700])


@pytest.mark.parametrize("write", [lines, lambda x: ",".join(map(str, x)), lambda x: str(list(x))])
def test_bare_samples_need_a_rate(write, ecg, tmp_path):
    with pytest.raises(RecordingError, match=r"export\.csv: .*--fs"):
        open_text(tmp_path, write(ecg.tolist()))
    np.testing.assert_array_equal(samples(open_text(tmp_path, write(ecg.tolist()), fs_hz=300)), ecg)


@pytest.mark.parametrize("mark", ["NaN", "", '""', "#N/A", "inf", "!"])
@pytest.mark.parametrize("timed", [False, True])
def test_missing_values_keep_their_place(mark, timed, ecg, tmp_path):
    expected = ecg[:900].copy()
    expected[:20] = expected[500:600] = np.nan
    cells = [mark if np.isnan(value) else value for value in expected]
    text = rounded_seconds(cells, 250) if timed else "ecg\n" + lines(cells)
    if not timed and mark == "":
        expected = expected[20:]  # blank lines below a header are spacing
    np.testing.assert_array_equal(samples(open_text(tmp_path, text, fs_hz=250)), expected)


def test_a_slip_is_missing_and_is_reported(ecg, tmp_path):
    cells = ecg.tolist()
    cells[700] = "1.2.3"
    recording = open_text(tmp_path, rounded_seconds(cells, 250))
    assert np.flatnonzero(np.isnan(samples(recording))).tolist() == [700]
    assert "line 702" in recording.notes[0]


def test_a_short_line_and_a_long_one_do_not_shift_the_columns(ecg, tmp_path):
    rows = rounded_seconds(ecg.tolist(), 250).split("\n")
    rows[101], rows[201] = "0.400", rows[201] + ",7"
    values = samples(open_text(tmp_path, "\n".join(rows)))
    assert np.flatnonzero(values != ecg).tolist() == [100, 200]


def test_two_integer_columns_are_not_one_decimal(ecg, tmp_path):
    counts = np.round(ecg).astype(int) + 2048
    text = lines(f"{first},{second}" for first, second in zip(counts[::-1], counts, strict=True))
    with pytest.raises(RecordingError, match=r"--lead among 0 \(column 1\), 1 \(column 2\)"):
        open_text(tmp_path, text, fs_hz=250)
    np.testing.assert_array_equal(samples(open_text(tmp_path, text, fs_hz=250, lead=1)), counts)


def test_whole_numbers_with_thousands_commas(ecg, tmp_path):
    text = table("t;ecg\n", lambda t, v, n: f"{t};{v:,.0f}", ecg, 250)
    np.testing.assert_array_equal(samples(open_text(tmp_path, text)), np.round(ecg))


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda x: "", "is empty"),
        (lambda x: f"Name,{PERSON}\ntime,ecg\n", "no rows of numbers"),
        (lambda x: table("time,ecg\n", lambda t, v, n: f"{t},", x, 250), "ecg holds no numbers"),
        (lambda x: table("time\n", lambda t, v, n: f"{t}", x, 250), "no signal"),
        (lambda x: table("time,ppg,resp\n", lambda t, v, n: f"{t},{v},{v}", x, 250), "no ECG.*--lead"),
        (lambda x: table("time,ecg\n", lambda t, v, n: f"{n},{v}", x, 250), "does not give.*--fs"),
        (lambda x: table("", lambda t, v, n: f"{n // 73},{v}", x, 250), "--fs"),
        (lambda x: table("time_s,ecg\n", lambda t, v, n: f"{n * 4},{v}", x, 250), "0.25 samples a second"),
        (lambda x: table("time,ecg\n", lambda t, v, n: f"{99 - t},{v}", x, 250), "backwards"),
        (lambda x: table("time,ecg\n", lambda t, v, n: f"{t % 4},{v}", x, 250), "backwards at line 1,002"),
        (lambda x: table("time,ecg\n", lambda t, v, n: f"{t + (n > 999) * 1e9},{v}", x, 250), "jumps.*line 1,002"),
        (lambda x: table("fs=500\ntime_s,ecg\n", lambda t, v, n: f"{t},{v}", x, 250), "says 500 Hz.*250 Hz"),
        (lambda x: table("t,ecg\n", lambda t, v, n: f"{t},({abs(v)})", x, 250), "line 2.*plain numbers"),
        (lambda x: table("t,II,V5\n", lambda t, v, n: f"{t},{bracketed(v)},{v}", x, 250), "II.*plain numbers"),
        (lambda x: table("t,of,value\n", lambda t, v, n: f"{t},ECG,{v}\n{t},RESP,7", x, 250), "take turns.*column 2"),
        (lambda x: watch(x, "A,256 Hz\nB,512 Hz"), "both 256 and 512 Hz"),
        (lambda x: watch(x, "Notch filter,100 Hz"), "--fs"),
        (lambda x: f"fs=250\nPatient,{PERSON}\n" + lines(f"{v},{-v}" for v in x), "--lead"),
        (lambda x: '{\n "samples": [\n' + lines(f"{v}," for v in x) + "]}", "JSON"),
        (lambda x: "%PDF-1.7\n" + lines(x), "PDF"),
        (lambda x: "7" * (limits.MAX_LINE_CHARACTERS + 1), "line 1 is longer than the limit"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(write, message, ecg, tmp_path):
    with pytest.raises(RecordingError, match=rf"export\.csv: .*{message}") as caught:
        open_text(tmp_path, write(ecg[:1500].tolist()))
    assert PERSON.split()[1] not in str(caught.value)


def test_a_given_rate_replaces_only_a_time_column_that_cannot_be_followed(ecg, tmp_path):
    restarting = open_text(tmp_path, table("time_s,ecg\n", lambda t, v, n: f"{t % 4},{v}", ecg, 250), fs_hz=250)
    np.testing.assert_array_equal(samples(restarting), ecg)
    assert "time column was not used" in restarting.notes[0]
    sound = open_text(tmp_path, rounded_seconds(ecg.tolist(), 360), fs_hz=250)
    assert sound.fs_hz == 360
    assert "--fs 250 was not used" in sound.notes[0]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_text(ecg, tmp_path):
    def peak_bytes(repeats):
        (path := tmp_path / "long.csv").write_text(rounded_seconds(np.tile(ecg, repeats).tolist(), 250))
        tracemalloc.start()
        count = sum(len(chunk) for chunk in open_recording(path).chunks())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert count == repeats * len(ecg)
        return peak

    assert peak_bytes(300) < 1.2 * peak_bytes(30)


@pytest.mark.database
def test_the_exports_are_one_recording(data_dir):
    original = samples(open_recording(data_dir / "mitdb" / "100", to_s=30))
    paths = sorted((data_dir / "exports").iterdir())
    assert len(paths) == 7
    for path in paths:
        recording = open_recording(path)
        values = samples(recording)
        resampled = np.interp(np.arange(len(values)) / recording.fs_hz * 360, np.arange(len(original)), original)
        assert recording.duration_s == 30
        assert np.corrcoef(values, resampled)[0, 1] > 0.99, path.name
