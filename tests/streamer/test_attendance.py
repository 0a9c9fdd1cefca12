"""Which clients the hub misses, and which it takes for their successors."""

from types import SimpleNamespace

import pytest

from streamer.hub.attendance import MOST_LOST, PRESENT_S, Attendance


def greet(attendance, client, name="source", publish=True):
    return attendance.greet(SimpleNamespace(client=client, name=name, publish=publish), "")


def write(attendance, presence, number, label="grain", series=None, status="running"):
    start = SimpleNamespace(label=label, series=series)
    record = SimpleNamespace(
        id=f"id{number}", number=number, start=start, frame=3, shots=30, status=status
    )
    attendance.note_writing(presence, record)


def test_only_sources_and_processors_that_say_no_goodbye_are_missed():
    attendance = Attendance()
    write(attendance, source := greet(attendance, "a"), 1)
    attendance.dismiss(greet(attendance, "b", "polite"))
    attendance.note_subscription(greet(attendance, "c", "detect"))
    attendance.note_subscription(greet(attendance, "d", "viewer", publish=False))
    attendance.pass_time(PRESENT_S)
    assert attendance.lost() == []
    attendance.pass_time(1)
    assert [(one["name"], one["role"]) for one in attendance.lost()] == [
        ("source", "source"),
        ("detect", "processor"),
    ]
    attendance.note_subscription(greet(attendance, "e", "detect"))
    assert greet(attendance, "a") is source
    assert attendance.lost() == []


@pytest.mark.parametrize(
    ("dead", "new", "is_restart"),
    [
        ({}, {}, True),
        ({}, {"label": "other"}, False),
        ({"status": "ended"}, {}, False),
        ({"series": "s", "status": "ended"}, {"series": "s", "label": "next"}, True),
        ({"series": "s"}, {"series": "t"}, False),
    ],
)
def test_a_newcomer_that_goes_on_with_a_dead_sources_work_is_its_restart(dead, new, is_restart):
    attendance = Attendance()
    write(attendance, greet(attendance, "a"), 1, **dead)
    attendance.pass_time(1)
    write(attendance, greet(attendance, "b"), 2, **new)
    attendance.pass_time(PRESENT_S)
    (lost,) = attendance.lost()
    assert (lost["exposure"]["number"], bool(lost["restarted_as"])) == (1, is_restart)


def test_a_source_that_ran_alongside_is_no_restart_and_few_dead_are_kept():
    attendance = Attendance()
    for number in range(MOST_LOST + 5):
        presence = greet(attendance, f"c{number}")
        for other in list(attendance._known.values()):
            attendance.hear(other)
        write(attendance, presence, number)
    attendance.pass_time(PRESENT_S + 1)
    assert [one["restarted_as"] for one in attendance.lost()] == [None] * MOST_LOST
