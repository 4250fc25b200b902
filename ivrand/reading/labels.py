"""Which of two labels means yes, or treated. Meaning comes before any order."""

import re
import unicodedata

_YES = {
    *("yes", "y", "true", "1", "si", "sim", "oui", "ja", "da", "tak", "ano", "evet"),
    *("igen", "kylla", "ya", "ndiyo", "haan", "vrai", "wahr", "verdadero", "vero"),
    *("verdadeiro", "\u0434\u0430", "\u0442\u0430\u043a", "\u03bd\u03b1\u03b9"),
    *("是", "はい", "예", "네", "نعم", "हाँ", "हां", "כן"),
}
_NO = {
    *("no", "n", "false", "0", "non", "nao", "nein", "nee", "nej", "nei", "nie", "ne"),
    *("nu", "hayir", "nem", "ei", "tidak", "hapana", "nahi", "faux", "falsch", "falso"),
    *("\u043d\u0435\u0442", "\u043d\u0456", "\u03bf\u03c7\u03b9"),
    *("否", "不是", "いいえ", "아니오", "아니요", "لا", "नहीं", "לא"),
}
_TREATED = {
    *("treatment", "treated", "treat", "trt", "intervention", "experimental", "active"),
    *("tratamiento", "tratamento", "traitement", "behandlung", "trattamento"),
}
_CONTROL = {
    *("control", "controls", "ctrl", "placebo", "sham", "comparison", "comparator"),
    *("usual care", "standard care", "routine care", "standard of care", "tau", "soc"),
    *("treatment as usual", "care as usual", "business as usual", "usual treatment"),
    *("standard treatment", "waitlist", "wait list", "waiting list", "holdout"),
    *("untreated", "none", "nothing", "neither", "controle", "kontrolle", "controllo"),
    *("kontrollgruppe", "temoin"),
}
_PAIRS = [("t", "c"), ("t", "f"), ("on", "off"), ("present", "absent")]
_PAIRS += [("positive", "negative")]
_ANY_TREATMENT = {"trea", "inte", "offe", "prog", "ther", "drug", "cont"}  # as stems
_FILLER = re.compile(
    r"\b(?:(?:assigned|allocated|randomi[sz]ed) to|the|pure|group|arm|condition|only"
    r"|grupo(?: de)?|groupe(?: de)?|gruppo(?: di)?|villages?|schools?)\b"
)
_NEGATION = re.compile(
    r"\b(?:not|never|without|(?:did|does|do|was|were|is|has|have|had) ?n ?t)\b"
    r"|^(?:no|non|nicht|kein|keine|sans|pas|sin|sem|nao) (?!\d)"
)
_UNKNOWN = re.compile(
    r"(?:do ?n ?o?t|did ?n ?o?t|does ?n ?o?t) (?:know|answer|remember|recall|apply)"
    r"|not (?:sure|known|applicable|asked|stated|available|reported|recorded)"
    r"|not (?:answered|to say|to answer)|refused to (?:answer|say)"
    r"|no (?:answer|data|information|opinion|sabe)|^(?:unknown|missing|n ?a|dk|unsure)$"
)
_NUMBERING = re.compile(
    r"^[\[(]?-?\d+(?:[\])]|\s*[.:=_-]|\s)\s*(?=\D)|\s*[\[(]\d+[\])]$"
)


def by_meaning(labels: list) -> dict | None:
    """Code labels as 1 and 0, or return None unless their words settle that."""
    words = {label: _words(label) for label in labels}
    distinct = set(words.values())
    for ones, zeros in ((_YES, _NO), ({"treatment", "treated", "treat"}, {"control"})):
        if distinct <= {_words(word) for word in ones | zeros}:
            return {v: int(w in set(map(_words, ones))) for v, w in words.items()}
    # A 0 among words is what fillna(0) leaves.
    distinct -= {"0"} if len(distinct) > 2 or not _all_numbers(distinct) else set()
    if any(map(_UNKNOWN.search, distinct)) or _all_numbers(distinct):
        return None
    if len(distinct) == 1 and "0" in words.values():
        (one,) = distinct
        if _sense(one, "") < 0:
            return None
    elif len(distinct) == 2:
        first, second = distinct
        lead = _sense(first, second) - _sense(second, first)
        if not lead:
            return None
        one = first if lead > 0 else second
    else:
        return None
    return {label: int(word == one) for label, word in words.items()}


def is_sure(coding: dict) -> bool:
    """Tell whether the label coded 0 plainly names a control, or negates the other.

    "No sugar" against "Usual diet" has a negation, but not of the other label.
    """
    zeros, ones = ({_words(v) for v in coding if coding[v] == k} for k in (0, 1))
    stems = {word[:4] for label in ones for word in label.split()} | _ANY_TREATMENT

    def is_plain(word: str) -> bool:
        if word in set(map(_words, _NO)) or any((one, word) in _PAIRS for one in ones):
            return True
        if not (negation := _NEGATION.search(word)):
            return any(_sense(word, one) < 0 for one in ones | {""})
        if re.match(r"not|never|\w+ ?n ?t$", negation[0]):
            return True
        negated = word[negation.end() :].split()
        return not negation.start() and any(w[:4] in stems for w in negated)

    return all(map(is_plain, zeros))


def means_control(label: object) -> bool:
    """Tell whether a label's words name the absence of a treatment."""
    return as_number(label) is None and _sense(_words(label), "") < 0


def means_unknown(label: object) -> bool:
    """Tell whether a label's words say that the value is not known."""
    return (as_number(label) or 0) < 0 or bool(_UNKNOWN.search(_words(label)))


def as_number(label: object) -> float | None:
    """Return the number that a label is, if it is one."""
    try:
        return float(label)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None


def _all_numbers(words: set[str]) -> bool:
    return all(as_number(word) is not None for word in words)


def _words(label: object) -> str:
    """Drop a label's case, accents, punctuation and numbering."""
    if (number := as_number(label)) is not None:
        return f"{number + 0.0:.17g}"
    text = unicodedata.normalize("NFKD", str(label).casefold().replace("\u0131", "i"))
    text = "".join(c for c in text if not "\u0300" <= c <= "\u036f").strip()
    bare = " ".join(
        re.split(r"[\s_.,:;'\u2019()/-]+", _NUMBERING.sub("", text))
    ).strip()
    # In "5 mg" against "10 mg", the numbers are the labels.
    is_numbering = re.match(r"\d+\s+[^\s.:=-]", text) is None or _sense(bare, "")
    return bare if is_numbering and bare else text


def _sense(word: str, other: str) -> int:
    """Return 1 for treated or yes, -1 for control or no, and 0 if it is not clear."""
    core = " ".join(_FILLER.sub(" ", word).split())
    if word == "no" or core in _CONTROL or _NEGATION.search(word):
        return -1
    if re.fullmatch(f"(?:{'|'.join(_CONTROL | {'active'})}) control", core):
        return -1
    if other and re.fullmatch(rf"(?:un|non|in|im|il|dis) ?{re.escape(other)}", word):
        return -1
    if (word, other) in _PAIRS or core in _TREATED:
        return 1
    return int(word == "yes" and other == "")
