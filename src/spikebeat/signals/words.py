"""What the words of a header mean. Structure decides first; these settle what it leaves open."""

# ruff: noqa: RUF001

import re
import unicodedata
from collections.abc import Sequence


def _by_spelling(groups: dict) -> dict:
    return {spelling: meaning for meaning, spellings in groups.items() for spelling in spellings.split()}


_VOLTS: dict[str, str] = _by_spelling(
    {
        "V": "v volt volts в",
        "mV": "mv millivolt millivolts мв",
        "µV": "uv μv microv microvolt microvolts mikrovolt мкв",
        "nV": "nv",
    }
)
_SECONDS: dict[str, float] = _by_spelling(
    {
        3600.0: "h hour hours stunden",
        60.0: "min minute minutes minuten",
        1.0: "s sec secs second seconds sek sekunden secondes seg segundos secondi с сек 秒 초",
        1e-3: "ms msec millis millisec millisecond milliseconds millisekunden мс 毫秒",
        1e-6: "us μs usec microsec micros microsecond microseconds",
        1e-9: "ns nanos nanosecond nanoseconds",
    }
)
OTHER_UNITS = frozenset({"mmhg", "%", "bpm", "degc", "g", "mg", "cmh2o", "ms"})

HERTZ = r"k?hz|hertz\w*|herz\b|herc\w*|herts\w*|sps|samples? ?(?:/|per )s|гц|герц|赫|ヘルツ|헤르츠|هرتز|הרץ|เฮิรตซ์"
RATE_KEY = (
    r"sampl\w*[ -]?(?:rate|freq)|(?<![a-z])(?:fs|sfreq|srate)(?![a-z])|abtast(?:rate|freq)|messrate|chantillonnage|"
    r"muestreo|amostragem|campionamento|bemonstering|дискретизац|采样[率频]|取樣[率頻]|サンプ(?:ル|リング)|샘플"
)
NOT_THE_RATE = r"filt|notch|mains|netz|line|pass|cut|band|[hl]pf|secteur|фильтр|滤波|フィルタ|필터"

_ECG = r"e[ck]g|экг|екг|ηκγ|心電図?|心电图?|심전도|ele[ck]tro[ck]ardio\w*"
_LEAD_WORD = r"lead|ableitung|deriva[a-z]+|afleiding|avledning|отведение"
_LEAD = r"(?:ml|d)?i{1,3}|ml[123]|av[rlf]|m?v\dr?|v|(?:mcl|cm|cc|cs)\d|v[xyz]|l[al]ra|llla"
_OTHER = (
    r"abp|art|n?ibp|bp|pap|cvp|icp|resp\w*|pleth\w*|ppg|bvp|s[pa]o2?|co2|eeg|e[om]g|eda|gsr|temp|temperature?|"
    r"acc[xyz]?|accel\w*|gyro?\w*|mag[xyz]?|hrv?|bpm|heart ?rate|pulse?|rri?|ibi|status|marker|events?|"
    r"annotations?|label|batt\w*|quality|peaks?|(?:air)?flow|snore|thor|abdo\w*|position|leads? ?off|fpz?|[cfp]z|"
    r"rate|gain|packet|flags?|mask|impedance|contact|onsets|offsets|phase|rsp|trig(?:ger)?s?"
)
_TIME = r"time|zeit|temps\b|tiempo|tempo\b|tijd|\btid\b|czas|\bcas\b|aika|время|时间|時間|時刻|시간|elapsed|^ts?\b"
_COUNTER = r"\b(?:index|idx|n?seq\w*|count(?:er)?|packet|frame|no|nr|num(?:ber)?|id)\b|^n$|^samples?$"
_TECHNICAL = (
    rf"{_LEAD_WORD}|exg|[lr][al]|cal|chest|sensor|phone|device|data|samples?|left|right|analog|input|[ck]anal|cardiac|"
    r"heart|blood|pressure|arterial|skin|conductance|finger|wrist|ear|arm|leg|upper|lower|front|back|electrode|probe|"
    r"strap|belt|patch|digital|output|volume|force|red|ir|infrared|led|ambient|axis|reference|ref|aux|stim\w*"
)
_PERSON = (
    r"\b(?:\w*name|nom|nombre|nome|naam|navn|namn|nimi|pa[tcz]ient\w*|subject|participant|proband|user|born|birth\w*|"
    r"dob|имя|фио|пациент|姓名|名前|氏名|이름)\b"
)
_YEAR = r"(?<!\d)(?:19|20)\d\d(?:\d{4})?(?!\d| ?hz)"
_PLAIN_WORD = r"(?:ch(?:annel)?|a|adc|raw|value|signal|voltage|amplitude|filtered)\d{0,2}|\d"


def plain(text: str) -> str:
    """Lower case, without accents, with a space between any two words."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text[:200])
    bare = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", bare).casefold()))


def squeezed(text: str) -> str:
    return plain(text).replace(" ", "")


def voltage_unit(text: str) -> str | None:
    return _VOLTS.get(squeezed(text))


def unit_name(text: str | None) -> str | None:
    """One spelling for each unit of voltage; any other unit as it is."""
    text = (text or "").strip()
    return (voltage_unit(text) if text.isalpha() else None) or text or None


def split_unit(name: str) -> tuple[str, str | None]:
    """'ECG (mV)' or 'ecg_mV' as ('ECG', 'mV'). A lone V is the chest lead, unless it is in brackets."""
    name = unicodedata.normalize("NFKC", name[:200]).strip()
    found = re.search(r"[(\[]([^()\[\]]+)[)\]]$|(?:^|[\s_/-])(\w?[^\W_]+)$", name)
    if found is None or (found[2] or "").upper() == "V":
        return name, None
    unit = voltage_unit(found[1] or found[2])
    return (name[: found.start()].strip(" _,"), unit) if unit else (name, None)


def seconds_in_unit(name: str) -> float | None:
    """The length of the unit of time that `name` mentions."""
    parts = re.sub(r"\b(milli|micro|nano) ", r"\1", plain(name)).split()
    return next((_SECONDS[word] for word in reversed(parts) if word in _SECONDS), None)


def names_time(name: str) -> bool:
    words = plain(name)
    return bool(re.search(_TIME, words)) or words in _SECONDS


def lists_names(key: str) -> bool:
    """Whether the names of the channels follow, as after 'ChannelTitle' or 'labels'."""
    keys = r"(?:ch(?:annel)?|signal|column) ?(?:title|name|label)s?|labels|channels|signals|columns"
    return bool(re.fullmatch(keys, plain(key)))


def names_counter(name: str) -> bool:
    return bool(re.search(_COUNTER, plain(name))) and not names_time(name)


def names_sampling_rate(name: str) -> bool:
    return bool(re.search(RATE_KEY, plain(name)))


def names_rate(name: str) -> bool:
    """Also a bare 'rate' or 'frequency', which may as well be the heart's or the mains'."""
    return bool(re.search(rf"{RATE_KEY}|^(?:freq(?:uency)?|rate|sr|hz)(?: hz)?$", plain(name)))


def names_lead(name: str) -> bool:
    return bool(re.fullmatch(rf"(?:{_ECG}|{_LEAD_WORD})*(?:{_LEAD})|(?:{_LEAD_WORD})\d", squeezed(name)))


def standard_lead(name: str) -> str | None:
    """Which of the twelve leads `name` means, in its usual spelling."""
    found = re.fullmatch(rf"(?:{_ECG}|{_LEAD_WORD})*(?:(?:ml|d)?(i{{1,3}})|av([rlf])|v([1-6]))", squeezed(name))
    if found is None:
        return None
    return found[1].upper() if found[1] else f"aV{found[2].upper()}" if found[2] else f"V{found[3]}"


def names_lead_ii(name: str) -> bool:
    return standard_lead(name) == "II" or squeezed(name) == "ml2" or " ll ra " in f" {plain(name)} "


def names_ecg(name: str) -> bool:
    return bool(re.search(_ECG, plain(name))) or names_lead(name)


def names_heart(name: str) -> bool:
    """As BIDS does, for an ECG and a PPG alike."""
    return bool(re.search(r"\b(?:cardiac|cardio|heart)\b", plain(name)))


def names_other_quantity(name: str) -> bool:
    return bool(re.search(rf"(?<![^\W\d])(?:{_OTHER})(?![^\W\d])", plain(name)))


def known_words(text: str) -> str:
    """The words of `text` that can only describe a signal. The others might be somebody's name."""
    if names_lead(text):
        return text.strip()
    known = rf"(?:{_ECG})\d?|{_PLAIN_WORD}|ppg|pleth|resp|e[emo]g|eda|abp|hr|rr"
    kept = [word for word in re.findall(r"[^\W_]+", text[:200]) if re.fullmatch(known, plain(word))]
    whole = len(kept) == len(plain(text).split())
    return text.strip() if whole else " ".join(word for word in kept if not word.isdigit())


def _unknown_words(name: str) -> list[str]:
    return [
        word
        for word in plain(name).split()
        if word.isalpha()
        and len(word) > 1
        and not (known_words(word) or names_time(word) or names_other_quantity(word))
        if not re.fullmatch(_TECHNICAL, word)
    ]


def shown_names(names: Sequence[str]) -> list[str]:
    """The names of columns as they may be shown: cut to their known words where they look like a person's."""
    cut = [known_words(name) for name in names]

    def is_safe(name: str, known: str) -> bool:
        # A program's 'dry_textile' is shown where nothing else tells the column from the others.
        needed = name.islower() and len(names) > 1 and (not known or cut.count(known) > 1)
        return not re.search(_YEAR, name.lower()) and (needed or len(_unknown_words(name)) < 2)

    return [name[:80] if is_safe(name, known) else known for name, known in zip(names, cut, strict=True)]


def may_name_a_person(row: Sequence[str]) -> bool:
    """Whether cells may be 'Patient,Doe' or 'Doe,Jane' and not the names of columns."""
    if re.search(_PERSON, plain(row[0])):
        return len(row) < 4 or not any(map(known_words, row))
    is_name = [bool(_unknown_words(cell)) and not (cell.islower() or re.search(r"[\d_]", cell)) for cell in row]
    return (len(row) == 2 and all(is_name)) or (is_name[0] and any(re.search(_YEAR, cell) for cell in row))


def count_known(text: str) -> int:
    """How many words outside ASCII are ours: the measure of whether a code page is the right one."""
    known = rf"{_ECG}|{_TIME}|{HERTZ}|{RATE_KEY}|μv|мк?в"
    return sum(not word.isascii() for word in re.findall(known, unicodedata.normalize("NFKC", text).casefold()))
