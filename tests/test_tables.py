from pathlib import Path

import numpy as np
import pytest

from deepobstacle import InputError
from deepobstacle.problem.table import read_point_table, read_points

POINTS = [[0.5, -1.25], [2.0, 0.001]]


def read(content, d=2):
    Path("p.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_points(Path("p.csv"), d, warn=lambda message: None).tolist()


@pytest.mark.parametrize(
    "content",
    [
        "0.5,-1.25\n2,1e-3",
        "x1,x2\r\n0.5,-1.25\r\n\r\n,\r\n2,0.001\r\n",
        'My points, second try\nX2, label ,X1\n-1.25,"a, b",0.5\n0.001,c,2\n',
        "Probe points\n0.5,-1.25\n2,0.001\n",
        "y\tx\n-1.25\t0.5\n0.001\t2\n".encode("utf-16"),
        "sep=;\nx1;x2\n0,5;−1,25\n2;0,001\n".encode("utf-8-sig"),
        "0,5;-1,25\n2;0,001\n",
        '"x1","x2"\n"0,5","-1,25"\n"2","0,001"\n',
        "# x2 x1\n-1.25   0.5\n 0.001  2\n",
        ",x1,x2,y\n0,0.5,-1.25,7\n1,2,0.001,8\n",
        "x (m),y (m)\n0.5,-1.25\n2,0.001\n",
        "x (m) y (m) z (m)\n0.5 -1.25 7\n2 0.001 8\n",
        "x,y,note\nm,[1/s],\n0.5,-1.25,a;b\n2,0.001,c;d\n",
        'x;y;note\n-;µm;\n0,5;-1,25;"two\nlines"\nx;y;note\n-;µm;\n2;0,001\n',
    ],
    ids=range(14),
)
def test_tables_as_people_write_them(content):
    assert read(content) == POINTS


def test_one_column():
    assert read("x\n0,5\n2\n", d=1) == read("0.5\n2\n", d=1) == [[0.5], [2]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,5,1,25\n", "line 1 has 4 columns"),
        ("x1,x2\n0,5,1,25\n", "line 2 has 4 cells"),
        ("x1,u\n1,2\n", "no column for x2"),
        ("x1,x2,X1\n1,2,3\n", "more than one column for x1"),
        ("x1,x2,x3\n1,2,3\n", "column x3, but d = 2"),
        ("x1,x2\n1,\n", "line 2: x2 is empty"),
        ("0.1,oops\n1,2\n", "line 1: x2 is 'oops'"),
        ("x1,x2\n#N/A,1\n", "line 2: x1 is '#N/A'"),
        ("1,234;0.5\n", "separate thousands"),
        ("", "no points"),
        ("x,y\nNA,NA\n1,2\n", "line 2: x1 is 'NA'"),
        ("x,y\n1m,2m\n1,2\n", "line 2: x1 is '1m'"),
        ("x,y\n1,2\nm,m\n", "line 3: x1 is 'm'"),
    ],
)
def test_what_is_ambiguous_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("# a comment", None),
        ("x;y", None),
        ("1_0;2", "line 602: x1 is '1_0'"),
        ("1;2;3", "line 602 has 3 cells"),
        ("1.5;2", "line 2 has a comma in a number and line 602 a point"),
    ],
)
def test_a_long_table_is_held_to_the_same_rules(line, message):
    rows = "".join(f"{i},5;−{i}\n" for i in range(600))
    if message:
        with pytest.raises(InputError, match=message):
            read(f"x;y\n{rows}{line}\n{rows}")
    else:
        assert read(f"x;y\n{rows}{line}\n{rows}") == [[i + 0.5, -i] for i in range(600)] * 2


def test_npy():
    np.save("p.npy", np.array(POINTS))
    assert read_points(Path("p.npy"), 2, print).tolist() == POINTS
    with pytest.raises(InputError, match=r"shape \[N, 3\]"):
        read_points(Path("p.npy"), 3, print)
    np.save("p.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(InputError, match="Cannot read"):
        read_points(Path("p.npy"), 2, print)


def read_timed(content, d=1, warn=pytest.fail):
    Path("p.csv").write_text(content)
    return read_point_table(Path("p.csv"), d, warn, timed=True).points.tolist()


@pytest.mark.parametrize(
    "content",
    [
        "0.5,-1.25\n2,1e-3",
        "t,x\n-1.25,0.5\n0.001,2\n",
        "Time [s];T;x (m)\n-1,25;300;0,5\n0,001;310;2\n",
        "# t (s) x (m)\n-1.25 0.5\n0.001 2\n",
        "X,T\nm,s\n0.5,-1.25\n2,0.001\n",
        "x1,t/s,temperature\n0.5,-1.25,7\n2,0.001,8\n",
    ],
    ids=range(6),
)
def test_the_time_comes_last(content):
    assert read_timed(content) == POINTS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y,u\n1,2,3\n", "line 1: the header has no column t"),
        ("1,2\n", "line 1 has no time"),
        ("x,y,t,time\n1,2,3,4\n", "more than one column for t"),
        ("x,y,t\n1,2,\n", "line 2: t is empty"),
        ("t,east,north\n1,2,3\n", "names the time but no axis"),
    ],
)
def test_a_missing_time_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        read_timed(content, d=2)


def test_a_time_that_may_be_a_temperature_is_pointed_out():
    warnings = []
    assert read_timed("x,T\n1,2\n", warn=warnings.append) == [[1, 2]]
    assert "T is taken as the time" in warnings[0]


def test_times_in_npy():
    np.save("p.npy", np.array(POINTS))
    assert read_point_table(Path("p.npy"), 1, print, timed=True).points.tolist() == POINTS
    with pytest.raises(InputError, match=r"\[N, 3\] with the time last"):
        read_point_table(Path("p.npy"), 2, print, timed=True)
