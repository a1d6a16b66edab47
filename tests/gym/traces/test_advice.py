"""Each option that an error names leads to the right value, or to a further honest error."""

import ast
import re
import tomllib

import numpy as np
import pytest

from advice import CASES
from support import ROOT, reference
from wpmec_gym import InputError, inspect_data, load_instance, load_schedule, read_arrivals, read_channels
from wpmec_gym.traces.options import ArrivalTrace, ChannelTrace
from writers import archive, matlab

OPTION = "|".join({*ArrivalTrace.model_fields, *ChannelTrace.model_fields, "mean_gain"} - {"path"})
ADVICE = re.compile(rf"\b(?:set|check|give|leave out|(?:one|others|column|sizes|users) with) (?:{OPTION})\b")
NAMED = re.compile(
    rf"(?:(?<!must )\b(?:set|check|give|leave out|with|needs(?: both)?|a longer|or|and|else)|[,;])"
    rf" ({OPTION})\b(?! (?:if|log|is|a) )"
)
SPELLED = re.compile(rf"""\b({OPTION})=(true|false|"[^"]*"|'[^']*')""")
READERS = [*ROOT.glob("wpmec_gym/files/*.py"), *ROOT.glob("wpmec_gym/traces/*.py")]

pytestmark = pytest.mark.filterwarnings("ignore:.*skipped", "error::UserWarning:wpmec_gym")


def outcome(read, path, options):
    """The bits, the uplink's gains in decibels, or the error."""
    try:
        found = read(path, **{option: value for option, value in options.items() if value is not None})
    except InputError as error:
        return str(error).replace(str(path), "")
    if read is read_arrivals:
        return found
    return 10 * np.log10(found[1] if read is read_channels else found.readings[0].values)


@pytest.mark.parametrize(("read", "source", "options", "ways"), CASES)
def test_each_option_that_an_error_names_works(file, read, source, options, ways):
    message = outcome(read, path := file(source), options)
    assert isinstance(message, str)
    remedy = (
        message[advice.start() :]
        if (advice := re.search(r"\b(?:set|check|leave out|keep|name|needs) ", message))
        else ""
    )
    assert {*NAMED.findall(remedy)} <= {option for changes, _ in ways for option in changes}, message
    for option, value in SPELLED.findall(remedy):
        assert tomllib.loads(f"{option} = {value}")[option] in [changes.get(option) for changes, _ in ways], message
    for changes, expected in ways:
        found = outcome(read, path, options | changes)
        if isinstance(expected, str):
            assert expected in found, changes
        else:
            assert not isinstance(found, str), f"{message} led to {found}"
            assert found == pytest.approx(np.array(expected), abs=1e-9), changes


def pieces_of_advice(path):
    """The strings in a module that tell the user to change an option, apart from docstrings and warnings."""
    nodes = [*ast.walk(ast.parse(path.read_text("utf-8")))]
    others = {
        id(inner) for node in nodes if isinstance(node, ast.Expr) and not is_refusal(node) for inner in ast.walk(node)
    }
    texts = [node.value for node in nodes if isinstance(node, ast.Constant) and id(node) not in others]
    return [text for text in texts if isinstance(text, str) and (ADVICE.search(text) or SPELLED.search(text))]


def is_refusal(statement):
    return not re.match(r"""warnings\.warn|['"]""", ast.unparse(statement))


def test_every_piece_of_advice_in_the_readers_has_a_case(file):
    messages = "\n".join(outcome(read, file(source), options) for read, source, options, _ in CASES)
    with pytest.raises(InputError) as several:
        load_instance(file(matlab(a=reference("one_slot").fields(), b=reference("one_slot").fields())))
    with pytest.warns(UserWarning, match="set uplink_columns") as doubts:
        read_channels(file("two_way_rssi.csv"), values="power_db")
    messages += f"{several.value}{doubts[0].message}"
    pieces = [piece for path in READERS for piece in pieces_of_advice(path)]
    assert len(pieces) > 60
    assert [piece for piece in pieces if piece not in messages] == []


@pytest.mark.parametrize("load", [load_instance, load_schedule, lambda path: inspect_data(path, "schedule")])
@pytest.mark.parametrize(
    "source",
    [
        archive(a="1\n", b="2\n"),
        "a:b\nc:d\n",
        "quantity;slot;user;row;column;value\nlocal_bits;0;0;;;1,234\n",
        "quantity,slot,user,row,column,value\nlocal_bits,0,0,,,x\nlocal_bits,1,0,,,1\n",
        "quantity,slot,user,row,column,value\nlocal_bits,0,0,,,1\nlocal_bits,1\nlocal_bits,2,0,,,1\n",
    ],
)
def test_readers_without_options_advise_none(file, load, source):
    with pytest.raises(InputError) as error:
        load(file(source))
    assert not ADVICE.search(str(error.value))
