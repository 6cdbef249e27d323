"""The same ECG as many devices and programs write it. Each function returns the text of a file."""

# ruff: noqa: RUF001

import json
import re
from datetime import datetime, timedelta

PERSON, BIRTH = "Zq Placeholder", "1961"
LAYOUTS = {}


def layout(fs_hz, unit=None, lead=None, encoding="utf-8"):
    def register(write):
        LAYOUTS[write.__name__] = (write, fs_hz, unit, lead, encoding)
        return write

    return register


def table(header, row, values, fs_hz):
    return header + "".join(row(n / fs_hz, value, n) + "\n" for n, value in enumerate(values))


def moment(seconds, start="2024-03-05 10:00:00"):
    return datetime.fromisoformat(start) + timedelta(seconds=seconds)


def clock(seconds, start="2024-03-05 10:00:00"):
    return moment(seconds, start).time().isoformat("milliseconds")


def watch(values, rate_line, lead_line="Lead,Lead I", unit_line="Unit,µV", mark="."):
    header = f'Name,{PERSON}\nBorn,"Feb 3, {BIRTH}"\nVersion,1.90\nDevice,"Watch6,2"\n{rate_line}\n\n\n'
    return f"{header}{lead_line}\n{unit_line}\n\n" + "".join(f"{value:g}\n".replace(".", mark) for value in values)


@layout(360, "mV", "ecg")
def rounded_seconds(x, fs):
    return table("time_s,ecg_mV\n", lambda t, v, n: f"{t:.3f},{v}", x, fs)


@layout(512, "V", "ECG")
def rounded_to_half_a_step(x, fs):
    return table("Time (ms)\tECG (V)\n", lambda t, v, n: f"{t * 1000:.0f}\t{v}", x, fs)


@layout(750, None, "ecg")
def steps_of_one_or_two_milliseconds(x, fs):
    return table("time,ecg\n", lambda t, v, n: f"{t:.3f},{v}", x, fs)


@layout(2000, None, "ecg")
def stamps_coarser_than_samples(x, fs):
    return table("time,ecg\n", lambda t, v, n: f"{int(t * 1000 + 1e-6) / 1000:.3f},{v}", x, fs)


@layout(250, "mV", "EKG", "cp1252")
def german_spreadsheet(x, fs):
    return table(f"Prüfung {PERSON};\n;\nZeit (s);EKG (mV)\n", lambda t, v, n: f"{t:.3f};{v}".replace(".", ","), x, fs)


@layout(250, "µV", "ЭКГ")
def russian_spreadsheet(x, fs):
    return table("Время, мс;Дыхание;ЭКГ, мкВ\n", lambda t, v, n: f"{t * 1000:.0f};{n % 7};{v}", x, fs)


@layout(250, "mV", "心電図")
def japanese_spreadsheet(x, fs):
    return table("時間（秒）,体温,心電図（mV）\n", lambda t, v, n: f"{t:.3f},{36 + n % 5},{v}", x, fs)


@layout(250, "mV", "ECG")
def decimal_commas_between_commas(x, fs):
    return table("Temps (s),ECG (mV)\n", lambda t, v, n: f"{t:.3f},{v:.2f}".replace(".", ","), x, fs)


@layout(250, "µV", "ECG")
def thousands_points(x, fs):
    swap = str.maketrans(".,", ",.")
    return table("t [ms];ECG [µV]\n", lambda t, v, n: f"{t * 1000:,.0f};{v:,}".translate(swap), x, fs)


@layout(250, "mV", "ECG")
def units_in_cells(x, fs):
    return table("Time,ECG\n", lambda t, v, n: f"{t * 1000:.0f} ms,{v} mV".replace("-", "−"), x, fs)


@layout(512, "µV", "Lead I")
def watch_english(x, fs):
    return watch(x, "Sample Rate,512 hertz")


@layout(511.422, "µV", "Ableitung I")
def watch_german(x, fs):
    return watch(x, 'Messrate,"511,422 Hertz"', "Ableitung,Ableitung I", "Einheit,µV", ",")


@layout(512.75, "µV", "Dérivation I", "utf-16")
def watch_french(x, fs):
    return watch(x, "Fréquence,512,75\xa0hertz", "Dérivation,Dérivation I", "Unité,µV", ",")


@layout(512, "µV")
def watch_chinese(x, fs):
    return watch(x, "采样速率,512赫兹", "导联,导联I", "单位,µV")


@layout(513.5, "µV")
def watch_in_an_unknown_language(x, fs):
    return watch(x, "Συχνότητα,513.5 χερτζ", "Απαγωγή,Απαγωγή Ι", "Μονάδα,μV")


@layout(500, "mV", "Lead I")
def watch_with_filters_and_heart_rate(x, fs):
    rates = "Average heart rate,120 bpm\nSample rate,500.000 Hz\nLow-pass filter,150 Hz\nMains,50 Hz"
    return watch(x, rates, unit_line="Unit,mV")


@layout(1000, None, "ECG")
def key_values_right_above(x, fs):
    return f"Sampling rate: 1,000 Hz\nECG of {PERSON} {BIRTH}\n" + "".join(f"{v}\n" for v in x)


@layout(250)
def name_right_above(x, fs):
    return table(f"Patient,{PERSON}\n", lambda t, v, n: f"{t:.3f},{v}", x, fs)


@layout(1000)
def hashed_keys(x, fs):
    return "# Simple Text Format\n# Sampling Rate (Hz):= 1000.00\n# Resolution:= 12\n" + "".join(f"{v}\n" for v in x)


@layout(400)
def sampling_interval(x, fs):
    return "Interval=\t0.0025 s\nRange=\t10.000 V\n" + "".join(f"{v}\n" for v in x)


@layout(130, "µV", "ecg")
def chest_strap(x, fs):
    def row(t, v, n):
        beat = ";72" if n % 130 == 5 else ""
        return f"{moment(t).isoformat(timespec='milliseconds')};{599616 * 10**12 + round(t * 1e9)};{v}{beat}"

    return table("Phone timestamp;sensor timestamp [ns];ecg [uV];hr\n", row, x, fs)


@layout(130, None, "ecg")
def packets_share_a_stamp(x, fs):
    return table("time,ecg\n", lambda t, v, n: f"{1709632800 * 10**9 + round(n // 73 * 73 / fs * 1e9)},{v}", x, fs)


@layout(125, None, "sample")
def device_milliseconds(x, fs):
    return table("timestamp,sample\n", lambda t, v, n: f"{523_411 + n * 8},{v}", x, fs)


@layout(256, "mV", "ECG LL RA CAL")
def sensor_with_many_channels(x, fs):
    names = ["Timestamp_Unix", "ECG_EMG_Status1", "ECG_RESP_24BIT", "ECG_LA-RA_24BIT", "ECG_LL-RA_24BIT"]
    header = '"sep=\t"\n' + "".join(f"S_B64E_{name}_CAL\t" for name in names) + "\nms\tno_units\tmV\tmV\tmV\t\n"
    return table(header, lambda t, v, n: f"{1.7096328e12 + t * 1000:.14E}\t128\t{n % 9}\t{-v}\t{v}\t", x, fs)


@layout(100, None, "A2 ECG")
def json_header(x, fs):
    described = {"column": ["nSeq", "I1", "A1", "A2"], "label": ["A1", "A2"], "sensor": ["EDA", "ECG"]}
    header = f"# Text File Format\n# {json.dumps({'00:00': described | {'sampling rate': 100}})}\n# EndOfHeader\n"
    return table(header, lambda t, v, n: f"{n % 16}\t0\t{500 + n % 23}\t{v}\t", x, fs)


@layout(360, "mV", "MLII")
def quoted_clock(x, fs):
    header = "'Elapsed time','V5','MLII'\n'hh:mm:ss.mmm','mV','mV'\n"
    return table(header, lambda t, v, n: f"'{int(t // 60)}:{t % 60:06.3f}',{-v},{v}", x, fs)


@layout(360, "mV", "MLII")
def padded_columns(x, fs):
    return table("   Elapsed time    MLII\n      (seconds)    (mV)\n", lambda t, v, n: f"{t:15.3f} {v:8}", x, fs)


@layout(250, None, "ecg")
def iso_with_a_change_of_zone(x, fs):
    def row(t, v, n):
        start, zone = ("2024-03-31 01:59:55", "+01:00") if t < 5 else ("2024-03-31 02:59:55", "+02:00")
        return f"{moment(t, start).isoformat()}{zone},{v}"

    return table("timestamp,ecg\n", row, x, fs)


@layout(250, None, "ecg")
def past_midnight(x, fs):
    return table("time;ecg\n", lambda t, v, n: f"{clock(t, '2024-12-31 23:59:55')};{v}", x, fs)


@layout(250, None, "ecg")
def american_dates_past_noon(x, fs):
    def row(t, v, n):
        return moment(t, "2024-03-05 11:59:55").strftime("%m/%d/%Y,%I:%M:%S.%f %p") + f",{v}"

    return table("date,time,ecg\n", row, x, fs)


@layout(200, None, "ecg")
def whole_seconds(x, fs):
    return table("time,ecg\n", lambda t, v, n: f"{moment(t + 0.6):%d.%m.%Y %H:%M:%S},{v}", x, fs)


@layout(250, None, "ecg")
def spreadsheet_days(x, fs):
    return table("time,ecg\n", lambda t, v, n: f"{45356.5 + t / 86400:.10f},{v}", x, fs)


@layout(200)
def microcontroller_log(x, fs):
    return table("boot ok, 115200 baud\n", lambda t, v, n: f"{(2**32 - 10**6 + n * 5000) % 2**32} {v}", x, fs)


@layout(200, None, "ECG")
def serial_monitor(x, fs):
    return table("", lambda t, v, n: f"{clock(n // 8 * 8 / fs)} -> Temp:{20 + n % 3},ECG:{v}", x, fs)


@layout(250, None, "ecg")
def data_frame_with_index(x, fs):
    return table(",ecg,fs\n", lambda t, v, n: f"{n},{v},250", x, fs)


@layout(250)
def data_frame_without_names(x, fs):
    return table("0,1\n", lambda t, v, n: f"{t},{v}", x, fs)


@layout(250, None, "ecg")
def numpy_savetxt(x, fs):
    return table("# t ecg\n", lambda t, v, n: f"{t:.18e} {v:.18e}", x, fs)


@layout(300)
def list_in_a_cell(x, fs):
    listed = ",".join(map(str, x))
    return f'date,type,frequency,duration,signal,doctor_name\n"2024-03-05 10:00:00",ecg,300,30,"{listed}",{PERSON}\n'


@layout(250)
def bracketed_list(x, fs):
    return f"reading_id,heart_rate,waveform_samples,sampling_frequency_hz\nab12,74,[{'  '.join(map(str, x))}],250\n"


@layout(250, "mV", "ECG")
def rows_for_columns(x, fs):
    return f"time,{','.join(str(n / fs) for n in range(len(x)))}\nECG (mV),{','.join(map(str, x))}\n"


@layout(512, "µV")
def watch_arabic(x, fs):
    return watch(x, "معدل العينة,\u200f٥١٢ هرتز", "المسار,المسار ١", "الوحدة,µV", "٫")


@layout(1000, None, "CH1 ECG")
def digital_input_named_like_a_lead(x, fs):
    described = {"column": ["nSeq", "DI", "CH1"], "label": ["CH1"], "sensor": ["ECG"], "sampling rate": 1000}
    return table(f"# {json.dumps({'00:00': described})}\n", lambda t, v, n: f"{n}\t0\t{v}\t", x, fs)


@layout(250, None, "ECG")
def other_columns_about_the_ecg(x, fs):
    return table("time,ECG packet,ECG Rate,ECG\n", lambda t, v, n: f"{t},{n // 16},{70 + n % 9},{v}", x, fs)


@layout(250, None, "I")
def lead_ii_not_connected(x, fs):
    return table("time,I,II\n", lambda t, v, n: f"{t},{v},0", x, fs)


@layout(250, None, "ECG")
def column_named_after_its_subject(x, fs):
    return table(f"time,ECG {PERSON} {BIRTH}-02-03\n", lambda t, v, n: f"{t},{v}", x, fs)


@layout(360, "mV", "MLII")
def interval_below_its_name(x, fs):
    return table("'sample interval','MLII'\n'0.00277778 sec','mV'\n", lambda t, v, n: f"{n},{v}", x, fs)


@layout(250)
def keys_above_values(x, fs):
    return table(f"Name,Sample rate,Unit\n{PERSON},250,counts\n\n", lambda t, v, n: f"{v}", x, fs)


@layout(500, None, "ECG")
def time_per_sample(x, fs):
    return table("2 msec/sample\nECG\n", lambda t, v, n: f"{v}", x, fs)


@layout(250, None, "EKG")
def points_in_the_clock(x, fs):
    return table("Aika;EKG\n", lambda t, v, n: f"{clock(t).replace('.', ',').replace(':', '.')};{v}", x, fs)


@layout(250, None, "ecg")
def seconds_and_nanoseconds(x, fs):
    return table("secs,nsecs,ecg\n", lambda t, v, n: f"{1709632800 + n // 250},{n % 250 * 4_000_000},{v}", x, fs)


@layout(250, None, "ecg")
def json_lines(x, fs):
    return table("", lambda t, v, n: json.dumps({"t": t, "ecg": v}), x, fs)


@layout(250, None, "ecg")
def lines_taken_for_cells(x, fs):
    return table('"time,ecg"\n', lambda t, v, n: f'"{t},{v}"', x, fs)


@layout(250, None, "ecg")
def grouped_stamps(x, fs):
    return table("time [us],ecg\n", lambda t, v, n: f'"{1709632800 * 10**6 + n * 4000:,}",{v}', x, fs)


@layout(250)
def a_packet_a_line(x, fs):
    rows = (f"{n / fs},{','.join(map(str, x[n : n + 10]))}\n" for n in range(0, len(x), 10))
    return f"time,{','.join(f's{n}' for n in range(10))}\n" + "".join(rows)


@layout(250)
def a_packet_a_cell(x, fs):
    return "time;samples\n" + "".join(f'{n / fs};"{x[n : n + 25]}"\n' for n in range(0, len(x), 25))


@layout(250, None, "ecg")
def rows_of_another_sensor_between(x, fs):
    return table("time,ecg,acc\n", lambda t, v, n: f"{t},{v}," + f"\n{t + 0.001},,{n % 7}" * (n % 5 == 0), x, fs)


@layout(500, "mV", "ECG100C")
def lengths_below_the_names(x, fs):
    header = f"trial.acq\n2 msec/sample\n1 channels\nECG100C\nmV\nmin\tCH1\t\n\t{len(x)}\t\n"
    return header + "".join(f"{n / fs / 60:g}\t{value}\t\n" for n, value in enumerate(x))


@layout(250, "mV", "ECG100C")
def acqknowledge(x, fs):
    header = f"rest.acq\n4 msec/sample\n2 channels\nRSP100C\nVolts\nECG100C\nmV\nCH1\tCH2\t\n{len(x)}\t{len(x)}\t\n"
    return table(header, lambda t, v, n: f"{n % 900 / 800 - 0.5:.4f}\t{v}\t", x, fs)


@layout(500, "mV", "ECG")
def acqknowledge_with_commas_and_time(x, fs):
    channels = "3 channels\nPulse\nVolts\nECG (.5 - 35 Hz)\nmV\nHeart Rate\nBPM\n"
    header = f"a.acq\n2 msec/sample\n{channels}milliSec,CH1,CH2,CH40,\n,{f'{len(x)} samples,' * 3}\n"
    return table(header, lambda t, v, n: f"{2 * n},{n % 90 / 8},{v},{70 + n // 400 % 3}.5,", x, fs)


def labchart_block(x, fs, day=45292.375, names="Flow\tECG\tPressure", timed=True):
    header = (
        f"Interval=\t{1 / fs} s\nExcelDateTime=\t{day:.16e}\t01/01/2024 09:00:00\nTimeFormat=\tStartOfBlock\n"
        f"DateFormat=\t\nChannelTitle=\t{names}\nRange=\t10.000 V\t2.000 mV\t10.000 V\nUnitName=\t*\t*\tmmHg\n"
        "TopValue=\t*\t*\t200.0\nBottomValue=\t*\t*\t0.0\n"
    )

    def row(t, v, n):
        return f"{t:g}\t" * timed + f"{n % 90 / 8}\t{v}\t{80 + n % 37 * 2}" + "\t#* drug given" * (n == 70)

    return table(header, row, x, fs)


@layout(250, "mV", "ECG")
def labchart(x, fs):
    return labchart_block(x, fs)


@layout(1000, "mV", "ECG")
def labchart_without_time(x, fs):
    return labchart_block(x, fs, timed=False)


@layout(64)
def start_and_rate_in_bare_numbers(x, fs):
    return table("1700000000.00\n64.000000\n", lambda t, v, n: f"{v}", x, fs)


@layout(64)
def date_and_rate_in_bare_cells(x, fs):
    return table("2023-11-14 22:13:20\n64.0\n", lambda t, v, n: f"{v}", x, fs)


@layout(250, None, "ecg")
def counts_in_every_column(x, fs):
    return table("time,ecg\n90000,90000\n", lambda t, v, n: f"{t},{v}", x, fs)


@layout(250, None, "ecg")
def names_again_on_each_page(x, fs):
    return table("fs=250\necg\n", lambda t, v, n: "ecg\n" * (n % 500 == 499) + f"{v}", x, fs)


@layout(250, None, "ecg_timeseries")
def a_signal_with_time_in_its_name(x, fs):
    return table("t,resp,ecg_timeseries\n", lambda t, v, n: f"{t},{n % 9},{v}", x, fs)


@layout(250, None, "s")
def a_signal_named_like_seconds(x, fs):
    return table("t,s\n", lambda t, v, n: f"{t},{v}", x, fs)


@layout(250, None, "ecg")
def a_constant_heart_rate(x, fs):
    return table("time,ecg,rate\n", lambda t, v, n: f"{t},{v},72", x, fs)


@layout(250, None, "ecg")
def a_battery_that_runs_down(x, fs):
    return table("fs=250\necg,charge\n", lambda t, v, n: f"{v},{9000 - n}", x, fs)


@layout(250, "mV", "ECG")
def labchart_with_a_column_added(x, fs):
    return re.sub(r"(?m)^([\d.]+\t[^#\n]*)$", r"\1\t7", labchart_block(x, fs))


@layout(250, "mV", "ECG")
def labchart_with_remarks_on_every_line(x, fs):
    return re.sub(r"\t#.*", "", labchart_block(x, fs)).replace("\n", "\tchecked\n")


@layout(1000, "mV", "ECG")
def labchart_without_time_and_with_a_rising_first_channel(x, fs):
    header = f"Interval=\t{1 / fs} s\nChannelTitle=\tVolume\tECG\nRange=\t10.000 V\t2.000 mV\n"
    return table(header, lambda t, v, n: f"{t - t**2 / 8:.5f}\t{v}", x, fs)
