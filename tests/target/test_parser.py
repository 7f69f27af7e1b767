import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from nccs_cli import NccsError, parse_target


@pytest.mark.parametrize(
    ("spec", "canonical"),
    [
        ("[-0.35, 0.350]", "[-0.35,0.35]"),
        ("(1, 3]", "(1,3]"),
        ("[1e-3, 5e-2)", "[0.001,0.05)"),
        (">=0.5", "[0.5,inf)"),
        ("[0.50, inf]", "[0.5,inf)"),
        ("< 3", "(-inf,3)"),
        ("≥7", "[7,inf)"),
        ("(−∞,−0]", "(-inf,0]"),
        ("=1", "{1}"),
        ("==true", "{1}"),
        ("{CM, CA}", "{CA,CM}"),
        ("=Not Active", "{'Not Active'}"),
        ("(-inf,0] U [4,inf)", "(-inf,0] | [4,inf)"),
        (">4 or <0", "(-inf,0) | (4,inf)"),
        ("[0,1)∪[1,2]|{2,5}", "[0,2] | {5}"),
        ("(0,1) or (1,2)", "(0,1) | (1,2)"),
        (">=1 and <3", "[1,3)"),
        ("y < 0 or y > 4", "y in (-inf,0) | (4,inf)"),
        ("HLM CLint<=20", "'HLM CLint' in (-inf,20]"),
        ('"IC50 [nM]" = 5', "'IC50 [nM]' in {5}"),
        (
            "LogD in [1,3] and KSOL >= 100 and 'HLM CLint' <= 20",
            "'HLM CLint' in (-inf,20] and KSOL in [100,inf) and LogD in [1,3]",
        ),
    ],
)
def test_specs_have_one_canonical_form(spec, canonical):
    assert str(parse_target(spec)) == canonical


def test_several_specs_must_all_hold():
    assert parse_target(">=1", "<=3") == parse_target("[1,3]")
    assert parse_target("b>1", "a<2") == parse_target("a<2 and b>1")


@pytest.mark.parametrize(
    ("spec", "place"),
    [("[1;3]", 1), ("[1,3", 4), ("[3,1]", 0), (">=x", 2), ("", 0), ("a>1 or b>1", 7), ("0<y<1", 0)],
)
def test_a_bad_spec_gets_a_caret_and_an_example(spec, place):
    with pytest.raises(NccsError) as error:
        parse_target(spec)
    _, shown, caret, example = str(error.value).split("\n")
    assert (shown, caret.index("^") - 2, error.value.exit_code) == ("  " + spec, place, 2)
    assert example.startswith("Write it like")


@pytest.mark.parametrize(
    ("spec", "phrase"),
    [("<0 and >4", "no value"), ("<4 or >0", "every value"), (">1" + " " * 9999, "10,000")],
)
def test_a_target_that_is_useless_or_too_long_is_refused(spec, phrase):
    with pytest.raises(NccsError, match=phrase):
        parse_target(spec)


numbers = st.floats(allow_nan=False, allow_infinity=False).map(repr)
words = st.text(min_size=1).filter(str.strip).map(lambda t: '"' + t.replace('"', '""') + '"')
pieces = st.one_of(
    st.builds("{}{}".format, st.sampled_from(["<", "<=", ">", "≥", "="]), numbers),
    st.builds("({},{}]".format, st.integers(-9, 0), st.integers(1, 9)),
    st.lists(words | numbers, min_size=1, max_size=3).map(lambda v: "{" + ",".join(v) + "}"),
)
conditions = st.builds(
    "{} in {}".format, words, st.lists(pieces, min_size=1, max_size=3).map(" U ".join)
)


@settings(max_examples=300)
@given(st.lists(conditions, min_size=1, max_size=3))
def test_printing_and_parsing_again_changes_nothing(specs):
    try:
        target = parse_target(*specs)
    except NccsError as error:
        assume(not str(error).startswith(("no value", "every value")))
        raise
    assert parse_target(str(target)) == target
    assert str(parse_target(str(target))) == str(target)


tokens = [*"[](){},|∪<>=≤'\" U1-.e\n\x1b", "inf", "nan", " and ", " or ", " in ", "y", "1e999"]


@settings(max_examples=600)
@given(st.text() | st.lists(st.sampled_from(tokens), max_size=12).map("".join))
def test_any_text_parses_or_gets_a_clean_error(spec):
    try:
        target, message = parse_target(spec), ""
    except NccsError as error:
        target, message = None, str(error)
    assert "\x1b" not in message
    assert "target" in message or parse_target(str(target)) == target
