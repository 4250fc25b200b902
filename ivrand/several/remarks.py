"""Say once what holds for several members, and name them."""

from collections.abc import Hashable, Iterable, Mapping

from ivrand.exceptions import IVRandWarning, warn
from ivrand.phrases import listing
from ivrand.trial import Plan


def name_members(plan: Plan, members: Iterable[int], most: int = 6) -> str:
    """Name some members, by a whole outcome, arm or group where that will do."""
    left, names = {plan.keys[i] for i in members}, []
    for level in range(len(plan.levels)):
        for label in dict.fromkeys(key[level] for key in plan.keys):
            own = {key for key in plan.keys if key[level] == label}
            if own <= left and len(own) > 1:
                names.append(label)
                left -= own
    names += [key if len(key) > 1 else key[0] for key in plan.keys if key in left]
    return listing(names, most=most)


def each_note_once(plan: Plan, notes: Mapping[int, list[str]]) -> list[str]:
    """Gather the members' notes. One that is not true of all says of which it is."""
    holders: dict[str, list[int]] = {}
    for i, own in notes.items():
        for note in dict.fromkeys(own):
            holders.setdefault(note, []).append(i)
    return [
        note
        if len(members) == len(notes)
        else f"For {name_members(plan, members)}: {note}"
        for note, members in holders.items()
    ]


def warn_once(plan: Plan, found: Iterable[tuple[int, Hashable, IVRandWarning]]) -> None:
    """Issue one warning for each cause, in the words of its first member."""
    causes: dict[tuple, dict[int, IVRandWarning]] = {}
    for i, cause, warning in found:
        causes.setdefault((cause, type(warning)), {}).setdefault(i, warning)
    for members in causes.values():
        first, *rest = sorted(members)
        text, kind = str(members[first]), type(members[first])
        if len(set(map(str, members.values()))) > 1:
            text = f"For {name_members(plan, [first])}: {text}"
            text += f" Likewise for {name_members(plan, rest)}: see notes."
        elif len(members) < len(plan.keys):
            text = f"For {name_members(plan, members)}: {text}"
        warn(kind(text))


def failure_notes(plan: Plan, failures: Mapping[int, str]) -> list[str]:
    """Name the members without an estimate, and each cause."""
    holders: dict[str, list[int]] = {}
    for i, reason in sorted(failures.items()):
        holders.setdefault(reason, []).append(i)
    return [
        f"No estimate for {name_members(plan, members, most=20)}: {reason}"
        for reason, members in holders.items()
    ]
