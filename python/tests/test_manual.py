"""Runs the examples of the manual."""

import doctest
import re

import pytest
import sparpath


@pytest.mark.usefixtures("spark")
def test_the_manual(root):
    blocks = re.findall(r"```pycon\n(.*?)```", (root / "docs/python.md").read_text(), re.DOTALL)
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks), {}, "python.md", None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    assert failed == 0 and attempted > 10


def test_the_readme_of_the_package(root, capsys):
    exec(re.search(r"```python\n(.*?)```", (root / "python/README.md").read_text(), re.DOTALL)[1], {})
    assert capsys.readouterr().out == "<urn:cat>\n"


@pytest.mark.parametrize("module", [sparpath, sparpath.terms])
def test_docstrings(module):
    failed, attempted = doctest.testmod(module)
    assert failed == 0 and attempted > 0
