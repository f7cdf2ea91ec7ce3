"""Probe tables as spreadsheets and instruments save them."""

import numpy as np
import pytest

from dgav.errors import InputError
from dgav.physics import Burgers, Euler
from dgav.storage.probes import read_probes

PLAIN = "t,x,vx,p\n0.1,0.25,-0.5,0.001\n0.2,0.75,,2\n"


def read(tmp_path, text, law=None, encoding="utf-8"):
    (tmp_path / "probes.csv").write_bytes(text.encode(encoding))
    return read_probes(tmp_path / "probes.csv", law or Euler(1))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        't,x,vx,p,remarks\ns,m,m s-1,Pa,\n.1,.25,-.5,.001,"new, no. 2"\n.2,.75,#N/A,2,',
        PLAIN.replace("\n", ",\r\n"),
        PLAIN.replace(",", "\t"),
        "Mesures à t et x\n;;;\nT;X;Vx;P\n\n0,1;0,25;-,5;1E-3\n;;;\n0,2;0,75;;2\n",
        'p,"Time (s)",x [m],v_x\n"0,001","0,1","0,25","-0,5"\n2,"0,2","0,75",NaN\n',
        "# t x vx p\n  .1  1/4  -.5  1e-3\n# second probe\n  .2  3/4  nan  2\n",
        "t (s)  x (m)  vx  p\n.1 .25 -.5 .001\n.2 .75 - 2\n",
        ",t,x,vx,p\n0,0.1,0.25,-0.5,0.001\n,t,x,vx,p\n1,0.2,0.75,,2",
    ],
)
def test_every_form_gives_the_same_probes(tmp_path, text, encoding):
    probes = read(tmp_path, text, encoding=encoding)
    assert (probes.times.tolist(), probes.points.tolist()) == ([0.1, 0.2], [[0.25, 0.75]])
    np.testing.assert_equal(probes.values, {"vx": [-0.5, np.nan], "p": [0.001, 2]})


def test_two_dimensions(tmp_path):
    assert read(tmp_path, "u,y,x,t\n4,3,2,1", Burgers(2)).points.tolist() == [[2], [3]]
    with pytest.raises(InputError, match="'y' is missing"):
        read(tmp_path, "u,x,t\n4,2,1", Burgers(2))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no header"),
        ("0.1,0.2,0.3", "no header"),
        ("t,x,p\n", "no measurements"),
        ("t,x,p\n#N/A,2,3\n1,2,3", "t on line 2"),
        ("t,x,p\n1,2,\n", "no measurements"),
        ("t,x,rh\n1,2,3", "Did you mean 'rho'"),
        ("t,x,p,P\n1,2,3,4", "appears twice"),
        ("t,x,p\n0,1,0,5,1,2", "line 2 has 6 cells"),
        ("t,x,p\n1,2,3\n1,2", "line 3 has 2 cells"),
        ("t,x,p\n1,,3", "x on line 2"),
        ("t,x,p\n1,2,inf", "p on line 2"),
        ("t,x,p\n-1,2,3", "negative"),
        ("t;x;p\n0,1;0,5;101.325", "one decimal mark"),
        ("t;x;p\n1;2;101.325", "decimal or thousands"),
        ('t,x,p\n1,2,"101,325"', "decimal or thousands"),
    ],
)
def test_unclear_tables_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)
