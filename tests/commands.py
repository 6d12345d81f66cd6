"""Run the command, in this process where speed matters and in its own where signals do."""

import sys
from dataclasses import dataclass

from typer.testing import CliRunner

from pipeline.cli import app
from tests.maps import write_study

HAZPLAN = [sys.executable, "-m", "pipeline"]


@dataclass(frozen=True)
class Ran:
    code: int
    out: str
    err: str


def hazplan(*arguments):
    ran = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return Ran(ran.exit_code, ran.stdout, ran.stderr)


def small_depots(folder, sections=None, **files):
    """Three depots and two customers, with a matrix. Two depots are needed; A and B are the safest."""
    tables = {
        "sites": "id,capacity,fixed_cost,failure_probability,unit_risk\n"
        "A,10,100,0.1,1\nB,10,100,0.1,1\n007,10,100,0.1,9\n",
        "customers": "id,demand,min_demand,penalty\nx,6,2,5\ny,6,2,5\n",
        "matrix": "site,customer,cost,risk\nA,x,1,1\nA,y,2,3\nB,x,2,3\nB,y,1,1\n007,x,1,5\n007,y,1,5\n",
    }
    return write_study(
        folder, {"roads": {"matrix": "matrix.csv"}, "depots": {}, **(sections or {})}, **tables | files
    )


def snapshot(folder):
    """The content of every visible file."""
    return {
        file.name: file.read_bytes() for file in folder.iterdir() if file.name[0] != "." and file.is_file()
    }
