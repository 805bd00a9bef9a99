"""What an editor and a reader see of the stable interface."""

import ast
import inspect

import qpt_ml

from helpers import ROOT


def test_the_stub_that_editors_read_lists_every_export():
    imports = ast.parse((ROOT / "qpt_ml" / "__init__.pyi").read_text()).body
    names = [x.asname for line in imports if isinstance(line, ast.ImportFrom) for x in line.names]
    assert sorted(names) == qpt_ml.__all__


def test_every_export_has_an_example():
    assert [x for x in qpt_ml.__all__ if ">>>" not in inspect.getdoc(getattr(qpt_ml, x))] == []
