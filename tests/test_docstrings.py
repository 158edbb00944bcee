"""What `help()` shows of the public names."""

import doctest
import inspect

import pytest

import tmcmol


@pytest.mark.parametrize("name", tmcmol.__all__)
def test_a_public_name_is_documented_and_its_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # an example may write files
    public = getattr(tmcmol, name)
    assert inspect.getdoc(public)
    runner, complaints = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS), []
    for examples in doctest.DocTestFinder().find(public, name, globs={}):
        runner.run(examples, out=complaints.append)
    assert not runner.failures, "".join(complaints)
