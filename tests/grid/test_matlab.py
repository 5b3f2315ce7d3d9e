import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridsense as gs
from gridsense.formats.matpower.case import MatpowerCase
from gridsense.formats.matpower.matlab.evaluator import evaluate_file
from gridsense.grid.source import Change
from tests.helpers import VALLEY

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=400)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x = [1 -2 + 3, 4 - 1 -1];", [[1, 1, 3, -1]]),
        ("x = [1, 2 % one\n% 9 9\n 3 ... more\n 4];", [[1, 2], [3, 4]]),
        ("x = 1;\n%{\nx = 2;\n%{\n%}\nx = 3;\n%}\n", [[1]]),
        ("x = [-2^2, 2^-1, 12/sqrt(9), 1e2 1d1 Inf];", [[-4, 0.5, 4, 100, 10, np.inf]]),
        ("x = [1 2; 3 4]'; x(end, :) = x(end, :) * 10;", [[1, 3], [20, 40]]),
        ("x = [1 2; 3 4; 5 6]; x(x(:, 1) > 1 & x(:, 2) < 6, :) = [];", [[1, 2], [5, 6]]),
        ("x = [1 2]; x(end + 1, :) = 3:4; x = [x; 5 6];", [[1, 2], [3, 4], [5, 6]]),
        ("a = [1 2]; x = a; a(1) = 9;", [[1, 2]]),
        ("define_constants; x = [PD BR_STATUS GEN_STATUS ANGMIN];", [[3, 11, 8, 12]]),
        ("[~, ~, ~, ~, ~, ~, P] = idx_bus; x = P;", [[3]]),
        ("on = 0; if on, x = 1; elseif ~on && 2 > 1\n x = 2; else x = 3; end", [[2]]),
        ("s.t.u = 'a % b; ]'; x = strcmp(s.t.u, 'a % b; ]');", [[1]]),
        ("c = idx_dcline; x = [c.BR_STATUS c.LOSS1];", [[3, 17]]),
        ("[~, ~, ~, ~, G, ~, ~, ~, ~, R] = idx_ct; define_constants; x = [G R CT_NEWVAL];", [[2, 4, 7]]),
        ("n = {'a'; 'bc'}; n{end + 1} = 'd'; x = [numel(n) size(n) size(n', 1) length('abcd')];", [[3, 3, 1, 1, 4]]),
        ("n = {'a', 'b'}; n(1) = []; x = [size([n, {'c'}]) isempty({}) isempty(n)];", [[1, 2, 1, 0]]),
        ("x = [mod(0.3, 0.1) mod(-1, 3) rem(-1, 3) mod(5, 0) mod(0.75, 0.5)];", [[0, 2, -1, 5, 0.25]]),
        ("function x = f\nx = 1;\nreturn\nx = 2;\nend", [[1]]),
    ],
)
def test_statements_mean_what_they_mean_in_matlab(text, expected):
    assert evaluate_file(text, "case.m")["x"].tolist() == expected


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("for k = 1:3, x(k) = 0; end", "'for' is not supported"),
        ("x = scale_load(2, x);", "scale_load"),
        ("eval('x = 2');", "eval"),
        ("system('echo');", "system"),
        ("other_script", "other_script"),
        ("x(:, PD) = 0;", "define_constants"),
        ("x = x(5);", "past the end"),
        ("x = zeros(1e6, 1e6);", "limit"),
        ("x = 1:1e12;", "limit"),
        ("x = " + "(" * 100 + "1" + ")" * 100, "nesting"),
        ("x = [1 2; 3];", "values where"),
    ],
)
def test_anything_else_is_refused_with_its_line_and_the_mend(statement, cause):
    with pytest.raises(gs.InputError, match=rf"case\.m, line 3: .*{cause}.*save\('-v7', 'case\.mat'"):
        evaluate_file(f"x = [1 2];\n\n{statement}\n", "case.m")


WORDS = (
    "mpc mpc.bus mpc.bus_name x x( end : ; , = == ( ) [ ] { } ' \" . ... % %{ %} + - * / ^ .* ~ & || "
    "0 1 2 -1 0.5 1e400 NaN idx_bus PD define_constants "
    "[] 'a' {'a'} if else function return zeros ones size find sum max repmat struct isfield"
)
pieces = st.sampled_from([*WORDS.split(), "\n", " ", "\t", "é", "\\"])


@SEEDED
@given(st.lists(pieces, max_size=14).map(" ".join))
def test_any_text_gives_variables_or_our_error(text):
    with contextlib.suppress(gs.InputError):
        assert isinstance(evaluate_file("x = [1 2; 3 4]; mpc.bus = x; mpc.bus_name = {'a'};\n" + text, "f"), dict)


@settings(SEEDED, max_examples=250)
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), pieces), min_size=1, max_size=3))
def test_a_damaged_case_gives_a_grid_or_our_error(edits):
    text = VALLEY.read_text()
    for where, cut, piece in edits:
        at = int(where * len(text))
        text = text[:at] + piece + text[at + cut :]
    with contextlib.suppress(gs.GridsenseError):
        case = evaluate_file(text, "f").get("mpc")
        if isinstance(case, dict):
            assert np.isfinite(MatpowerCase(case, "f").solve("f", Change()).voltage).all()
