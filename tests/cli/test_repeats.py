import argparse

import pytest

from fastcal.cli import _parser, main


def commands():
    (choices,) = (each.choices for each in _parser()._actions if isinstance(each, argparse._SubParsersAction))
    return choices


def test_no_option_of_any_command_drops_a_value(capsys):
    tried = 0
    for name, command in commands().items():
        positionals = ["x" for each in command._actions if not each.option_strings and each.nargs != "?"]
        for action in (each for each in command._actions if each.option_strings and each.nargs != 0):
            option, (first, second) = action.option_strings[0], list(action.choices or "01")[:2]
            try:
                parsed = _parser().parse_args([name, *positionals, option, first, option, second])
            except SystemExit:
                assert f"{option} is given twice" in capsys.readouterr().err
            else:
                assert len(getattr(parsed, action.dest)) == 2, (name, option)
            tried += 1
    assert tried > 50


@pytest.mark.parametrize(
    "options",
    [
        "--fixed a=1 --fixed a=2",
        "--preequilibrate a=1 --preequilibrate a=2",
        "--columns a=time --columns a=",
        "--priors a=normal:0:1 --priors a=normal:1:1",
    ],
)
def test_a_name_that_is_given_twice_is_refused(options, capsys):
    assert main(["check", "model.xml", *options.split()]) == 2
    assert "names 'a' twice" in capsys.readouterr().err
