import copy
import json
import pickle

import impatient as ip
from impatient.model.notes import NoteKind

RESULT = ip.solve(ip.Queue("det(1)", "det(1)"), warn=False)


def test_a_note_is_a_string_with_a_kind():
    for result in (RESULT, pickle.loads(pickle.dumps(RESULT)), copy.deepcopy(RESULT)):
        (note,) = result.notes
        assert (note.kind, note[:36]) == (NoteKind.NOT_UNIQUE, "the queue has no unique steady state")
        assert json.loads(json.dumps(note)) == note


def test_exported_notes_are_plain_strings():
    assert list(map(type, RESULT.to_dict()["notes"])) == [str]
    assert type(ip.sweep(RESULT.queue, {"servers": [1]})[0]["note"]) is str
