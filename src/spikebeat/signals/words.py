"""The vocabulary of headers: units, leads and other quantities, in several languages."""

# ruff: noqa: RUF001

import re
import unicodedata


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
_LEAD_WORD = r"lead|ableitung|deriva(?:tions?|cion|cao|zione)|afleiding|avledning|отведение"
_LEAD = r"(?:ml|d)?i{1,3}|ml[123]|av[rlf]|m?v\dr?|v|(?:mcl|cm|cc|cs)\d|v[xyz]|l[al]ra|llla"
_OTHER = (
    r"abp|art|n?ibp|bp|pap|cvp|icp|resp\w*|pleth\w*|ppg|bvp|s[pa]o2?|co2|eeg|e[om]g|eda|gsr|temp|temperature?|"
    r"acc[xyz]?|accel\w*|gyro?\w*|mag[xyz]?|hrv?|bpm|heart ?rate|pulse?|rri?|ibi|status|marker|events?|"
    r"annotations?|label|batt\w*|quality|peaks?|(?:air)?flow|snore|thor|abdo\w*|position|leads? ?off|fpz?|[cfp]z|"
    r"rate|gain|packet|flags?|mask|impedance|contact|onsets|offsets|phase|rsp|trig(?:ger)?s?|photic"
)
_TIME = r"time|zeit|temps\b|tiempo|tempo\b|tijd|\btid\b|czas|\bcas\b|aika|время|时间|時間|時刻|시간|elapsed|^ts?\b"
_COUNTER = r"\b(?:index|idx|n?seq\w*|count(?:er)?|packet|frame|no|nr|num(?:ber)?|id)\b|^n$|^samples?$"
_TECHNICAL = (
    r"exg|[lr][al]|cal|chest|sensor|phone|device|data|samples?|left|right|analog|input|[ck]anal|cardiac|cardio|heart|"
    r"blood|pressure|arterial|skin|conductance|finger|wrist|ear|arm|leg|upper|lower|front|back|electrode|probe|strap|"
    r"belt|patch|digital|output|volume|force|red|green|ir|infrared|led|ambient|axis|reference|ref|aux|stim\w*|breath|"
    r"ch(?:annel)?|column|adc|raw|val(?:ue)?|sig(?:nal)?|voltage|amplitude|filtered|clean(?:ed)?|epoch|sqi|snr|"
    r"confidence|accuracy|time(?:stamp|series)?|zeit|elapsed|freq(?:uency)?|a?[xyz]|[ast]|noise|mod(?:ified)?"
)
_WORD_ENDINGS = r"(?:gram(?:m?[ae]?)|graph[yi]?e?|irat(?:ion|ory)|ysmogra(?:m|ph)|erometer|eration|o?scope|ulus)?"
#: A word that may be shown. The patterns' open endings are closed here, so that no surname can match one.
_RECOGNISED_WORD = re.compile(
    rf"(?:{_ECG}|{_LEAD_WORD}|{_LEAD}|{_OTHER}|{_TECHNICAL})(?:\d\d?|100[a-e]?)?".replace(r"\w*", _WORD_ENDINGS)
)
#: Words that a wrong code page does not produce by chance.
_LEGIBLE = rf"время|时间|{_ECG}|{_LEAD_WORD}|{RATE_KEY}|^(?:μv|мв|мкв)$"
#: Recognised even inside a longer word, such as 'myecg'.
_SIGNAL_KIND = re.compile(r"e[ck]g|ppg|pleth|bvp|^acc(?=el)|^resp|экг|心電図?|心电图?|심전도", re.IGNORECASE)


def plain(text: str) -> str:
    """Lower case, without accents, with a space between any two words."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text[:200])
    bare = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", bare).casefold()))


def squeezed(text: str) -> str:
    """Like `plain`, but without spaces."""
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
    """Also true of a bare 'rate' or 'frequency', which may be the heart rate or the mains frequency."""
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
    """Whether the name is 'cardiac' or the like, which BIDS uses for both ECG and PPG."""
    return bool(re.search(r"\b(?:cardiac|cardio|heart)\b", plain(name)))


def names_other_quantity(name: str) -> bool:
    # In a hospital's EEG every electrode has the type EEG, the heart's too: 'EEG EKG1-REF'.
    text = re.sub(rf"^eeg ?(?=.*(?:{_ECG}))", "", plain(name))
    return bool(re.search(rf"(?<![^\W\d])(?:{_OTHER})(?![^\W\d])", text))


def is_garbled(text: str) -> bool:
    """Whether `text` looks wrongly decoded: it has letters outside ASCII, and none of them is in a known word."""
    foreign = [word for word in re.split(r'[\s,;:|_"()\[\]]', text) if not word.isascii()]
    is_known = any(re.search(_LEGIBLE, plain(word)) for word in foreign)
    return sum(not char.isascii() for char in text) > 1 and not is_known


def names_lost_sample(text: str) -> bool:
    """Whether a logger's message stands in place of a sample, like 'leads off', and not beside one, like 'OK'."""
    return bool(
        re.search(r"\b(?:err|fail|fehler|off\b|loose|lost|miss|invalid|bad\b|timeout|ovf|overfl|sat)", plain(text))
    )


def recognised_name(name: str) -> str:
    """The part of a channel's name that outputs may show: words that describe a signal. It may be empty.

    Any other word might identify the patient. So might a number, unless it is the only one and has under three digits.
    """
    name = name[:200].strip()
    if names_lead(name):
        return name
    tokens = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name))
    known = [token for token in tokens if _RECOGNISED_WORD.fullmatch(plain(token))]
    others = [token for token in tokens if token not in known]
    if known and (not others or (len(others) == 1 and re.fullmatch(r"\d\d?", others[0]))):
        return name
    # A single letter beside unknown words may be an initial.
    kept = (token if token in known else "".join(_SIGNAL_KIND.findall(token)[:1]) for token in tokens)
    return " ".join(token for token in kept if len(token) > 1)
